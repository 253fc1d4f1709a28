// The unit of a mesh's lengths.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "kernfold/pfft/operator.hpp"

namespace kernfold::io {

/// The length of a unit of units.hpp. An empty name, for none given, means metres.
double metres_in(std::string_view unit);

pfft::Element scaled(pfft::Element element, double factor);

/// No format has a field for its unit, but CAD programs state it in a comment or a header. Such
/// free text is not trusted to change a result, so the user is asked to confirm it.
struct StatedUnit {
  /// Looks for words such as "UNITS=mm" or "uses centimeters as units".
  void look_in(std::string_view text, std::string_view place);
  /// Refuses a unit other than metres if none is `given`, and warns if another is.
  void check(std::string_view given, std::vector<std::string>& warnings) const;

  std::string name;  ///< Empty if the file states none.
  std::string where;
};

}  // namespace kernfold::io
