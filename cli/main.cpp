#include "cli/run.hpp"

int main(int argc, char** argv) { return kernfold::cli::run(argc, argv, {}); }
