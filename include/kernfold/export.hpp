#pragma once

/// Marks a symbol that the shared library exports; all others are hidden.
#define KERNFOLD_API [[gnu::visibility("default")]]
/// Marks the private parts of an exported class.
#define KERNFOLD_LOCAL [[gnu::visibility("hidden")]]
