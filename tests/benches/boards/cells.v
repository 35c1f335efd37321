// The vendors' cells that a shell uses, as their libraries guides describe them, without delays.
// A clock generator passes on the bench's clock, and is locked while the bench's reset is low.

module IBUF(input I, output O); assign O = I; endmodule
module BUFG(input I, output O); assign O = I; endmodule
module OBUFT(input I, T, output O); assign O = T ? 1'b1 : I; endmodule
module IOBUF(input I, T, output O, IO); assign IO = T ? 1'b1 : I; assign O = IO; endmodule
module IB(input I, output O); assign O = I; endmodule
module OBZ(input I, T, output O); assign O = T ? 1'b1 : I; endmodule
module BB(input I, T, output O, B); assign B = T ? 1'b1 : I; assign O = B; endmodule
module DELAYG #(DEL_MODE = "", DEL_VALUE = 0)(input A, output Z); assign Z = A; endmodule

module FDCE(input C, CE, CLR, D, output reg Q = 0); always @(posedge C) Q <= D; endmodule
module FDPE #(INIT = 1)(input C, CE, PRE, D, output reg Q = INIT);
  always @(posedge C, posedge PRE) Q <= PRE ? 1'b1 : D;
endmodule
module FD1S3AX #(GSR = "")(input CK, D, output reg Q = 0); always @(posedge CK) Q <= D; endmodule
module FD1S3DX #(GSR = "")(input CK, CD, D, output reg Q = 0);
  always @(posedge CK, posedge CD) Q <= CD ? 1'b0 : D;
endmodule
// Not modelled: the design runs from its initial values, which are what this reset would give it.
module SGSR(input CLK, GSR); endmodule
module IFS1P3DX(input SCLK, SP, CD, D, output reg Q = 0); always @(posedge SCLK) Q <= D; endmodule
module OFS1P3DX(input SCLK, SP, CD, D, output reg Q = 0); always @(posedge SCLK) Q <= D; endmodule

// Both halves of a clock period, handed over together at the next rising edge.
module ddr_input(input clock, d, output reg first = 0, second = 0);
  reg at_rise = 0, at_fall = 0;
  always @(negedge clock) at_fall <= d;
  always @(posedge clock) {at_rise, first, second} <= {d, at_rise, at_fall};
endmodule

module ddr_output(input clock, first, second, output q);
  reg held = 0, at_rise = 0, at_fall = 0;
  always @(posedge clock) {held, at_rise} <= {second, first ^ at_fall};
  always @(negedge clock) at_fall <= held ^ at_rise;
  assign q = at_rise ^ at_fall;
endmodule

module IDDR #(DDR_CLK_EDGE = "", SRTYPE = "", INIT_Q1 = 0, INIT_Q2 = 0)
    (input C, CE, S, R, D, output Q1, Q2);
  ddr_input cell_(C, D, Q1, Q2);
endmodule
module IDDRX1F(input SCLK, RST, D, output Q0, Q1); ddr_input cell_(SCLK, D, Q0, Q1); endmodule
module IDDR2 #(DDR_ALIGNMENT = "NONE")(input C0, C1, CE, S, R, D, output reg Q0 = 0, Q1 = 0);
  always @(posedge C0) Q0 <= D;
  always @(posedge C1) Q1 <= D;
endmodule
module ODDR #(DDR_CLK_EDGE = "", SRTYPE = "", INIT = 0)(input C, CE, S, R, D1, D2, output Q);
  ddr_output cell_(C, D1, D2, Q);
endmodule
module ODDRX1F(input SCLK, RST, D0, D1, output Q); ddr_output cell_(SCLK, D0, D1, Q); endmodule

module DCM_SP #(CLKIN_PERIOD = 0.0, CLKFX_MULTIPLY = 0, CLKFX_DIVIDE = 0, CLK_FEEDBACK = "")
    (input CLKIN, RST, PSEN, output CLKFX, LOCKED);
  assign {CLKFX, LOCKED} = {bench.inner.clk, ~bench.inner.rst};
endmodule
module PLLE2_BASE #(CLKIN1_PERIOD = 0.0, CLKFBOUT_MULT = 0, CLKOUT0_DIVIDE = 0, CLKOUT1_DIVIDE = 0)
    (input CLKIN1, CLKFBIN, RST, PWRDWN, output CLKOUT0, CLKOUT1, CLKFBOUT, LOCKED);
  assign {CLKOUT0, CLKOUT1, LOCKED} = {bench.inner.clk, bench.inner.eth_tx_clk, ~bench.inner.rst};
endmodule
module EHXPLLL #(CLKI_DIV = 0, CLKFB_DIV = 0, CLKOP_DIV = 0, CLKOP_CPHASE = 0, CLKOP_ENABLE = "",
    FEEDBK_PATH = "")(input CLKI, CLKFB, RST, STDBY, output CLKOP, LOCK);
  assign {CLKOP, LOCK} = {bench.inner.clk, ~bench.inner.rst};
endmodule
