// Plays in.hex into a block as fast as it takes it, and writes what comes out to out.hex.
// The top bit of both words is `last`. The run ends once +frames such words have come out.
// marks.txt gets the cycle of the first word, and of each `last` word, on either side.
module player (
`ifdef VERILATOR
    input clk
`endif
);
`ifndef VERILATOR
  reg clk = 0;
  always #5 clk = !clk;
`endif

  reg rst = 1, i_valid = 0, started = 0, answered = 0;
  reg [`IN_BITS-1:0] i_payload = 0, next_word;
  wire [`OUT_BITS-1:0] o_payload;
  wire i_ready, o_valid;

  `BLOCK block (
      `OTHER_PORTS
      .clk(clk), .rst(rst),
      .i__valid(i_valid), .i__ready(i_ready), .i__payload(i_payload),
      .o__valid(o_valid), .o__ready(1'b1), .o__payload(o_payload)
  );

  integer in_file, out_file, marks_file, frames, patience, found;
  integer quiet = 0;
  reg [63:0] cycle = 0;

  initial begin
    in_file = $fopen("in.hex", "r");
    out_file = $fopen("out.hex", "w");
    marks_file = $fopen("marks.txt", "w");
    if (!$value$plusargs("frames=%d", frames) || !$value$plusargs("patience=%d", patience)) $finish;
  end

  always @(posedge clk) begin
    rst <= 0;
    cycle <= cycle + 1;
    quiet = quiet + 1;
    if (!rst && (!i_valid || i_ready)) begin
      found = $fscanf(in_file, "%h\n", next_word);
      i_valid <= found == 1;
      if (found == 1) i_payload <= next_word;
    end
    if (i_valid && i_ready) begin
      if (!started) $fwrite(marks_file, "first_in %0d\n", cycle);
      if (i_payload[`IN_BITS-1]) $fwrite(marks_file, "last_in %0d\n", cycle);
      started <= 1;
      quiet = 0;
    end
    if (!rst && o_valid) begin
      $fwrite(out_file, "%h\n", o_payload);
      if (!answered) $fwrite(marks_file, "first_out %0d\n", cycle);
      if (o_payload[`OUT_BITS-1]) begin
        $fwrite(marks_file, "last_out %0d\n", cycle);
        frames = frames - 1;
      end
      answered <= 1;
      quiet = 0;
    end
    if (frames == 0 || quiet > patience) begin
      $fclose(out_file);
      $fclose(marks_file);
      $finish;
    end
  end
endmodule
