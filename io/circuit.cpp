#include "io/circuit.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "io/text.hpp"

namespace kernfold::io {
namespace {

/// In quotes. A spreadsheet would take some first characters for a formula, unless an apostrophe
/// leads.
std::string csv_text(const std::string& text) {
  std::string cell = text.find_first_of("=+-@\t\r") == 0 ? "\"'" : "\"";
  for (const char c : text) cell.append(c == '"' ? 2 : 1, c);
  return cell + '"';
}

/// Letters, digits and underscores, from a letter on. SPICE ignores case, and takes gnd for node 0.
/// The group is left out where the name does without it.
std::vector<std::string> node_names(const std::vector<std::string>& names) {
  const auto is_letter = [](char c) { return (c | ' ') >= 'a' && (c | ' ') <= 'z'; };
  const auto bare = [](const std::string& name) { return name.substr(0, name.rfind('%')); };
  std::multiset<std::string> given;
  for (const std::string& name : names) given.insert(lower_case(bare(name)));
  std::set<std::string> taken{"gnd", "infinity"};
  std::vector<std::string> nodes;
  for (const std::string& name : names) {
    std::string stem = (given.count(lower_case(bare(name))) == 1 ? bare(name) : name).substr(0, 60);
    std::ranges::replace_if(stem, [&](char c) { return !is_letter(c) && !is_digit(c); }, '_');
    if (stem.empty() || !is_letter(stem[0])) stem.insert(0, "n");
    std::string node = stem;
    for (int copy = 2; !taken.insert(lower_case(node)).second; ++copy)
      node = fmt::format("{}_{}", stem, copy);
    nodes.push_back(node);
  }
  return nodes;
}

}  // namespace

std::string capacitance_csv(const std::vector<std::string>& names,
                            const pfft::Capacitance& result) {
  const std::size_t m = names.size();
  std::string text = "\"farads\"";
  for (const std::string& name : names) text += ',' + csv_text(name);
  for (std::size_t j = 0; j < m && !result.farads_imaginary.empty(); ++j)
    text += ',' + csv_text(names[j] + " imaginary");
  for (std::size_t i = 0; i < m; ++i) {
    text += '\n' + csv_text(names[i]);
    for (const std::vector<double>* part : {&result.farads, &result.farads_imaginary}) {
      if (!part->empty())
        text += fmt::format(",{}", fmt::join(std::span(*part).subspan(i * m, m), ","));
    }
  }
  return text + '\n';
}

// The capacitor between two conductors is minus their entry, and that to infinity is a row's sum.
std::string capacitance_spice(const std::vector<std::string>& names,
                              const pfft::Capacitance& result) {
  const std::vector<std::string> nodes = node_names(names);
  const std::size_t m = names.size();
  std::string text = fmt::format(
      "* Capacitances from kernfold, with an estimated error of {:.1e} of the diagonal.\n",
      result.error);
  if (!result.farads_imaginary.empty())
    text +=
        "* The dielectrics' losses are left out, since their conductance depends on the "
        "frequency.\n";
  for (std::size_t i = 0; i < m; ++i)
    text += fmt::format("* {} is {}\n", nodes[i], excerpt(names[i]));
  text += ".subckt capacitances\n";
  for (const std::string& node : nodes) text += fmt::format("+ {}\n", node);
  text += "+ infinity\n";
  for (std::size_t i = 0; i < m; ++i) {
    double sum = 0;
    for (std::size_t j = 0; j < m; ++j) {
      const double entry = result.farads[i * m + j];
      sum += entry;
      if (j > i && entry != 0)
        text += fmt::format("C{}_{} {} {} {:.9e}\n", i + 1, j + 1, nodes[i], nodes[j], -entry);
    }
    text += fmt::format("C{}_0 {} infinity {:.9e}\n", i + 1, nodes[i], sum);
  }
  return text + ".ends capacitances\n";
}

}  // namespace kernfold::io
