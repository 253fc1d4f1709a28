#include "io/svg.hpp"

#include <fmt/core.h>
#include <unicode/unistr.h>

#include <algorithm>
#include <cmath>
#include <string_view>

namespace kernfold::io {
namespace {

constexpr double width = 720;
constexpr double panel_height = 260;
constexpr double plot_left = 90;
constexpr double top = 60;
constexpr double gap = 40;

std::string label(double x, double y, std::string_view anchor, std::string_view text) {
  std::string element =
      fmt::format(R"(<text x="{:.1f}" y="{:.1f}" text-anchor="{}">)", x, y, anchor);
  const auto wide = icu::UnicodeString::fromUTF8(text);
  for (int i = 0; i < wide.length(); i = wide.moveIndex32(i, 1)) {
    const UChar32 code = wide.char32At(i);
    const bool plain = code >= ' ' && code <= '~' && code != '<' && code != '>' && code != '&';
    const bool allowed = code >= ' ' && code != 0xFFFE && code != 0xFFFF;  // In XML.
    element += plain ? std::string(1, static_cast<char>(code))
                     : fmt::format("&#{};", allowed ? code : 0xFFFD);
  }
  return element + "</text>\n";
}

/// Maps the range of some values to [0, 1].
class Axis {
 public:
  explicit Axis(const std::vector<double>& values) {
    const auto [least, most] = std::ranges::minmax(values);
    logarithmic_ = least > 0 && most > 30 * least;
    const double margin =
        std::max(0.04 * (place(most) - place(least)), least == most ? std::abs(most) + 1 : 0);
    from_ = place(least) - margin;
    to_ = place(most) + margin;
  }

  /// Values off the axis stay at its ends.
  [[nodiscard]] double operator()(double value) const {
    const double share = (place(value) - from_) / (to_ - from_);
    return share > 0 ? std::min(share, 1.0) : 0;
  }

  [[nodiscard]] std::vector<double> ticks() const {
    const double rough = (to_ - from_) / 7;
    const double decade = std::pow(10, std::floor(std::log10(rough)));
    const double step = logarithmic_ ? std::ceil(rough)
                                     : decade * (rough < 2 * decade   ? 2
                                                 : rough < 5 * decade ? 5
                                                                      : 10);
    std::vector<double> values;
    for (int k = 0; k < 9; ++k) {
      const double tick = (std::ceil(from_ / step) + k) * step;
      if (tick <= to_) values.push_back(logarithmic_ ? std::pow(10, tick) : tick);
    }
    return values;
  }

 private:
  [[nodiscard]] double place(double value) const {
    return logarithmic_ ? std::log10(value) : value;
  }

  bool logarithmic_;
  double from_;
  double to_;
};

std::string draw(const Panel& panel, double from) {
  constexpr double right = width - 20;
  const double bottom = from + panel_height;
  const Axis x_axis(panel.data.x);
  const Axis y_axis(panel.data.y);
  const auto x = [&](double value) { return std::lerp(plot_left, right, x_axis(value)); };
  const auto y = [&](double value) { return std::lerp(bottom, from, y_axis(value)); };

  std::string text = label(plot_left, from - 6, "start", panel.label);
  std::string grid;
  for (const double tick : x_axis.ticks()) {
    grid += fmt::format("M{:.1f} {}V{}", x(tick), from, bottom);
    text += label(x(tick), bottom + 15, "middle", fmt::format("{:g}", tick));
  }
  for (const double tick : y_axis.ticks()) {
    grid += fmt::format("M{} {:.1f}H{}", plot_left, y(tick), right);
    text += label(plot_left - 6, y(tick) + 4, "end", fmt::format("{:g}", tick));
  }
  std::string points;
  const std::size_t apart = 1 + panel.data.x.size() / 4000;
  for (std::size_t i = 0; i < panel.data.x.size(); i += apart)
    points += fmt::format("M{:.1f} {:.1f}h0", x(panel.data.x[i]), y(panel.data.y[i]));
  std::string line;
  for (std::size_t i = 0; i < panel.fit.x.size(); ++i)
    line +=
        fmt::format("{}{:.1f} {:.1f}", i == 0 ? 'M' : 'L', x(panel.fit.x[i]), y(panel.fit.y[i]));
  return text + fmt::format(R"(<path d="{}" stroke="#ddd"/>
<path d="M{} {}H{}V{}H{}Z" stroke="#333" fill="none"/>
<path d="{}" stroke="#1f77b4" stroke-width="5" stroke-linecap="round"/>
<path d="{}" stroke="#d62728" stroke-width="1.5" fill="none"/>
)",
                            grid, plot_left, from, right, bottom, plot_left, points, line);
}

}  // namespace

std::string plot(const std::string& title, const std::string& caption, const std::string& x_label,
                 const std::vector<Panel>& panels) {
  const double height = top + static_cast<double>(panels.size()) * (panel_height + gap) + 5;
  std::string text = fmt::format(
      R"(<svg xmlns="http://www.w3.org/2000/svg" width="{}" height="{}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="white"/>
)",
      width, height);
  text += label(width / 2, 20, "middle", title);
  text += label(width / 2, 36, "middle", caption);
  for (std::size_t i = 0; i < panels.size(); ++i)
    text += draw(panels[i], top + static_cast<double>(i) * (panel_height + gap));
  return text + label(width / 2, height - 10, "middle", x_label) + "</svg>\n";
}

}  // namespace kernfold::io
