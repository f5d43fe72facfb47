// Offers the words of FILE until `done` reaches `limit`. Between words it rests with a chance of idle/256 a clock.
module TOP_source #(parameter BITS = 1, FILE = "", SEED = 1) (
  input clk, rst, check_end,
  input [31:0] limit, idle,
  output reg valid = 0,
  input ready,
  output reg [BITS-1:0] word = 0,
  output reg [31:0] done = 0
);
  integer file, seed = SEED;
  reg [BITS-1:0] next;
  initial begin
    file = $fopen(FILE, "r");
    if (file == 0) $fatal(1, "FAIL: cannot open %0s", FILE);
  end
  always @(posedge clk) if (!rst && (!valid || ready)) begin
    done <= done + valid;
    valid <= 0;
    if (done + valid < limit && ($random(seed) & 255) >= idle) begin
      if ($fscanf(file, "%h", next) != 1 || ^next === 1'bx)
        $fatal(1, "FAIL: %0s has no word in line %0d", FILE, done + valid + 1);
      valid <= 1;
      word <= next;
    end
  end
  always @(posedge check_end) if ($fscanf(file, "%h", next) == 1) $fatal(1, "FAIL: %0s has words left", FILE);
endmodule

// Expects the words of FILE until `done` reaches `limit`, and no more. It stalls with a chance of stall/256 a clock.
module TOP_sink #(parameter BITS = 1, FILE = "", SEED = 1) (
  input clk, rst, check_end,
  input [31:0] limit, stall,
  input valid,
  output reg ready = 0,
  input [BITS-1:0] word,
  output reg [31:0] done = 0
);
  integer file, seed = SEED;
  reg [BITS-1:0] expected, offered;
  reg waiting = 0;
  initial begin
    file = $fopen(FILE, "r");
    if (file == 0) $fatal(1, "FAIL: cannot open %0s", FILE);
  end
  always @(posedge clk) begin
    ready <= ($random(seed) & 255) >= stall;
    waiting <= !rst && valid && !ready;
    offered <= word;
    if (rst && valid !== 0) $fatal(1, "FAIL: tvalid is not low in reset");
    if (!rst) begin
      if (valid !== 0 && (valid !== 1 || done >= limit))
        $fatal(1, "FAIL: a word too many after line %0d of %0s", done, FILE);
      if (waiting && (!valid || word !== offered))
        $fatal(1, "FAIL: the word for line %0d of %0s changed before it was taken", done + 1, FILE);
      if (valid && ready) begin
        if ($fscanf(file, "%h", expected) != 1 || ^expected === 1'bx)
          $fatal(1, "FAIL: %0s has no word in line %0d", FILE, done + 1);
        if (word !== expected)
          $fatal(1, "FAIL: line %0d of %0s is %h, but the block gave %h", done + 1, FILE, expected, word);
        done <= done + 1;
      end
    end
  end
  always @(posedge check_end) if ($fscanf(file, "%h", expected) == 1) $fatal(1, "FAIL: %0s has words left", FILE);
endmodule
