#include "cli/mesh_options.hpp"
#include "io/mesh.hpp"

namespace kernfold::cli {
namespace {

class Drag final : public Command {
 public:
  Drag() : Command("drag", "Compute the Stokes resistance matrix of a rigid body") {}

  std::vector<Option> options() override {
    return mesh_.with(
        {{"mesh", "The body's surface: a FastCap panel or PATRAN file, or an STL, OBJ or Gmsh mesh",
          &file_},
         {"--viscosity", "The fluid's viscosity in Pa s, by default 1", &viscosity_, false}});
  }

  [[nodiscard]] bool is_shared() const override { return true; }

  Report run() override {
    const io::Mesh mesh = io::read_mesh(file_, mesh_.reading);
    std::vector<std::string> warnings = mesh.warnings;
    mesh.unit.check(mesh_.unit, warnings);
    const double metres = io::metres_in(mesh_.unit);
    std::vector<pfft::Element> surface;
    surface.reserve(mesh.panels.size());
    for (const io::Mesh::Panel& panel : mesh.panels)
      surface.push_back(io::scaled(panel.element, metres));
    mesh_.solver.locate = [&](Index panel) { return mesh.locate(mesh.panels[panel]); };
    const Executor executor =
        executor_for(work::boundary_solve(std::ssize(surface), 6, 3, mesh_.refined_to()));
    const pfft::Drag result = pfft::drag(executor, surface, viscosity_, mesh_.settled(team));
    warnings.insert(warnings.end(), result.warnings.begin(), result.warnings.end());

    const auto& [x, y, z] = result.centre;
    std::string text = fmt::format(
        "# (force, torque) from (velocity, angular velocity), in SI units, about ({:.6g}, {:.6g}, "
        "{:.6g})\n",
        x, y, z);
    for (std::size_t i = 0; i < 36; ++i)
      text += fmt::format("{:14.6e}{}", result.resistance[i], i % 6 == 5 ? "\n" : "");
    return {text,
            {{"resistance", rows_of(result.resistance, 6)},
             {"centre", std::vector{x, y, z}},
             {"iterations", result.iterations},
             {"error", result.error},
             {"solved_panels", result.solved_panels},
             {"warnings", warn_all(warnings)}},
            fmt::format("the estimated error is {:.1e} of the diagonal, on {} panels", result.error,
                        result.solved_panels)};
  }

 private:
  MeshOptions mesh_;
  std::string file_;
  double viscosity_ = 1;
};

}  // namespace

std::unique_ptr<Command> drag_command() { return std::make_unique<Drag>(); }

}  // namespace kernfold::cli
