// Physical units, as the headers of tables spell them.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace kernfold::io {

/// A `number` has no unit, and `any` has whichever it likes. A `rate` is named by its unit of time.
enum class Quantity { any, number, length, current, frequency, time, rate, pressure, conductivity };

struct Unit {
  std::string_view symbol;  ///< Empty for a mark such as "-", which says that there is none.
  long double size = 1;     ///< In SI units. Those of frequency are hertz.
};

/// The unit of that quantity which `text` spells, in brackets or not.
std::optional<Unit> find_unit(Quantity quantity, std::string_view text);

/// The units that free text states, as "lengths in mm" does and "a gap of 5 mm" does not.
std::vector<Unit> stated_units(Quantity quantity, std::string_view text);

/// The symbols of a quantity's units, for a message.
std::string list_units(Quantity quantity);

/// `text` with Greek letters, primes and the like as they are typed in ASCII.
std::string spelled_out(std::string_view text);

}  // namespace kernfold::io
