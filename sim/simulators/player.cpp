// The clock of player.v under Verilator. A delay in the Verilog would cost a slower, timed simulation.
#include "Vtop.h"
#include "verilated.h"

int main(int argc, char** argv) {
    VerilatedContext context;
    context.commandArgs(argc, argv);
    Vtop player{&context};
    for (player.clk = 0; !context.gotFinish(); player.clk = !player.clk) player.eval();
    player.final();
    return 0;
}
