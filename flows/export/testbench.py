"""A block's bench as plain Verilog and hex vectors."""

from pathlib import Path

from tripletfit.hdl.export.axi import Port
from tripletfit.sim.simulators.stream_job import Job, Phase

_STREAM_MODULES = Path(__file__).with_name("streams.v")
_CERTAIN = 256


def vector_names(ports: list[Port]) -> dict[str, str]:
    """The file of each stream. The first input and the first output are `in` and `out`."""
    firsts = {port.is_input: port for port in reversed(ports)}
    stems = {port.stream: "in" if is_input else "out" for is_input, port in firsts.items()}
    return {port.stream: f"vectors/{stems.get(port.stream, port.stream)}.hex" for port in ports}


def vector_files(ports: list[Port], job: Job) -> dict[str, str]:
    names = vector_names(ports)
    return {
        names[port.stream]: "".join(
            f"{word:0{-(-port.word_bits // 4)}x}\n" for phase in job.phases for word in _words(phase, port)
        )
        for port in ports
    }


def bench_verilog(top: str, ports: list[Port], job: Job) -> str:
    inputs, outputs = [port for port in ports if port.is_input], [port for port in ports if not port.is_input]
    connections = ",\n".join(f"    .{wire}({wire})" for port in ports for wire in port.wires)

    def moving(some: list[Port]) -> str:
        return " || ".join(f"{port.valid} && {port.ready}" for port in some)

    return f"""\
// Checks {top} against the vectors of the bit-accurate model, with idle inputs and stalled outputs.
// Generated: do not edit. Run it from the folder that holds vectors/.
module {top}_tb;
  reg clk = 0, rst = 1, check_end = 0;
  integer idle = 0, stall = 0;
  always #5 clk = !clk;

{"".join(_stream(top, port, vector_names(ports)[port.stream], seed) for seed, port in enumerate(ports, 1))}\
  {top} block (
    .clk(clk),
    .rst(rst),
{connections}
  );

  wire goes_in = {moving(inputs)};
  wire comes_out = {moving(outputs)};
  wire finished = {" && ".join(f"{port.name}_done == {port.name}_limit" for port in ports)};

  // Until every stream has reached its limit. The outputs stall for `hold` clocks at first; a `latency` of 0 is any.
  task run(input integer idle_chance, stall_chance, hold, latency);
    integer clocks, quiet, first_in, first_out;
    begin
      idle = idle_chance;
      stall = hold > 0 ? {_CERTAIN} : stall_chance;
      quiet = 0;
      first_in = -1;
      first_out = -1;
      for (clocks = 0; clocks == 0 || finished !== 1; clocks = clocks + 1) begin
        @(negedge clk);
        if (clocks >= hold) stall = stall_chance;
        if (goes_in && first_in < 0) first_in = clocks;
        if (comes_out && first_out < 0) first_out = clocks;
        if (goes_in || comes_out || clocks < hold) quiet = 0;
        else quiet = quiet + 1;
        if (quiet > {job.patience}) $fatal(1, "FAIL: the block hangs");
      end
      if (latency != 0 && first_out - first_in != latency)
        $fatal(1, "FAIL: the latency is %0d, not %0d", first_out - first_in, latency);
    end
  endtask

  task reset;
    begin
      rst = 1;
      @(posedge clk) @(negedge clk) rst = 0;
    end
  endtask

  initial begin
    reset;
{"".join(_phase(phase, ports) for phase in job.phases)}\
    repeat ({job.drain_cycles}) @(negedge clk);
    check_end = 1;
    @(negedge clk) $display("PASS: %0d words match", {outputs[0].name}_done);
    $finish;
  end
endmodule

{_STREAM_MODULES.read_text().replace("TOP", f"{top}_tb")}"""


def _words(phase: Phase, port: Port) -> list[int]:
    """A phase that a reset cuts short keeps only its reset: the files hold no word that may go unanswered."""
    words = phase.inputs if port.is_input else phase.expected
    return [] if phase.reset_after is not None else words.get(port.stream, [])


def _stream(top: str, port: Port, file: str, seed: int) -> str:
    name, (module, chance) = port.name, ("source", "idle") if port.is_input else ("sink", "stall")
    spare = (port.tdata_bits - port.used_bits) * port.is_input
    padding = f"  assign {name}_tdata[{port.tdata_bits - 1}:{port.used_bits}] = 0;\n" if spare else ""
    vectors = "".join(f"  wire [{width - 1}:0] {wire};\n" for wire, width in port.wires.items() if width)
    return f"""\
{vectors}\
  wire {", ".join(wire for wire, width in port.wires.items() if not width)};
  wire [31:0] {name}_done;
  integer {name}_limit = 0;
{padding}\
  {top}_tb_{module} #({port.word_bits}, "{file}", {seed}) {name} (
    clk, rst, check_end, {name}_limit, {chance}, {port.valid}, {port.ready}, {port.word}, {name}_done
  );

"""


def _phase(phase: Phase, ports: list[Port]) -> str:
    if phase.reset_after is not None:
        return "    reset;\n"
    counts = {port.name: len(_words(phase, port)) for port in ports}
    limits = "".join(f"    {name}_limit = {name}_limit + {count};\n" for name, count in counts.items() if count)
    traffic = round(phase.idle * _CERTAIN), round(phase.stall * _CERTAIN), phase.hold_cycles, phase.latency or 0
    return f"    // {phase.name}\n{limits}    run{traffic};\n"
