// The cells of an ECP5 that hold more than an expression, as far as Yosys uses them: no pipeline registers inside.

module multiplier_model (input [17:0] a, b, input a_signed, b_signed, output [35:0] product);
  assign product = {{18{a_signed & a[17]}}, a} * {{18{b_signed & b[17]}}, b};
endmodule

module lut_ram_model #(parameter [63:0] INITVAL = 0) (input WCK, WRE, input [3:0] WAD, RAD, DI, output [3:0] DO);
  reg [63:0] bits = INITVAL;
  always @(posedge WCK) if (WRE) bits[{WAD, 2'b0} +: 4] <= DI;
  assign DO = bits[{RAD, 2'b0} +: 4];
endmodule

// 1,024 rows of 18 bits. A port of 1, 2 or 4 bits skips each ninth; with 36 bits, A writes and B reads two rows.
module block_ram_model #(
  parameter DATA_WIDTH_A = 18, DATA_WIDTH_B = 18, WRITEMODE_A = "NORMAL", WRITEMODE_B = "NORMAL",
  parameter [20479:0] INITVAL = 0
) (
  input CLKA, CEA, WEA, RSTA, CLKB, CEB, WEB, RSTB,
  input [13:0] ADA, ADB,
  input [17:0] DIA, DIB,
  output [17:0] DOA, DOB
);
  reg [17:0] rows [0:1023];
  reg [35:0] word_a = 0, word_b = 0;
  integer row;
  reg [20479:0] contents;
  initial begin
    contents = INITVAL;
    for (row = 0; row < 1024; row = row + 1) rows[row] = contents[20 * row +: 18];
  end

  function integer place(input [13:0] address, input integer width, input integer index);
    begin
      place = width == 9 ? 9 * address[3] + index : (address[3:0] & -width) + index;
      if (width < 9 && place > 7) place = place + 1;
    end
  endfunction

  function [35:0] read(input [13:0] address, input integer width);
    integer index;
    if (width == 36) read = {rows[address[13:4] | 1], rows[address[13:4] & ~1]};
    else if (width == 18) read = rows[address[13:4]];
    else for (index = 0; index < 36; index = index + 1)
      read[index] = index < width ? rows[address[13:4]][place(address, width, index)] : 1'b0;
  endfunction

  // The lowest address bits of a wide port enable its bytes.
  task write(input [13:0] address, input integer width, input [35:0] word);
    integer index;
    if (width < 18) for (index = 0; index < width; index = index + 1)
      rows[address[13:4]][place(address, width, index)] <= word[index];
    else for (index = 0; index < width / 9; index = index + 1)
      if (address[index])
        rows[(address[13:4] & -(width / 18)) + index / 2][9 * (index % 2) +: 9] <= word[9 * index +: 9];
  endtask

  always @(posedge CLKA) if (CEA) begin
    if (WEA) write(ADA, DATA_WIDTH_A, {DIB, DIA});
    word_a <= RSTA ? 0 : !WEA || WRITEMODE_A == "READBEFOREWRITE" ? read(ADA, DATA_WIDTH_A)
      : WRITEMODE_A == "WRITETHROUGH" ? DIA : word_a;
  end
  always @(posedge CLKB) if (CEB) begin
    if (WEB) write(ADB, DATA_WIDTH_B, DIB);
    word_b <= RSTB ? 0 : !WEB || WRITEMODE_B == "READBEFOREWRITE" ? read(ADB, DATA_WIDTH_B)
      : WRITEMODE_B == "WRITETHROUGH" ? DIB : word_b;
  end
  assign DOA = DATA_WIDTH_B == 36 ? word_b[17:0] : word_a[17:0];
  assign DOB = DATA_WIDTH_B == 36 ? word_b[35:18] : word_b[17:0];
endmodule
