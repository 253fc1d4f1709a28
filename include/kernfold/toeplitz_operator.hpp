// A name from release 0.1, which is kept for the programs that use it.
#pragma once

#include "kernfold/toeplitz.hpp"
