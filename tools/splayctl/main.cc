#include <fmt/core.h>

#include <CLI/CLI.hpp>

#include "gateway/config/defaults.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {
namespace {

constexpr int kFailure = 1;
constexpr int kWrongUsage = 2;

int run(int argc, char** argv) {
  std::string socket_path = config::default_admin_socket();
  bool as_json = false;
  std::string volume;

  CLI::App app("Manages a running splaygate.", "splayctl");
  app.set_version_flag("--version", "splayctl " SPLAYGATE_VERSION);
  app.add_option("--socket", socket_path, "The daemon's admin socket")
      ->type_name("PATH")
      ->capture_default_str();
  app.add_flag("--json", as_json, "Print JSON, for scripts");
  app.fallthrough();
  app.require_subcommand(0, 1);
  const auto add_verb = [](CLI::App& parent, const char* name, const char* help, const char* example) {
    return parent.add_subcommand(name, help)->footer(fmt::format("Example:\n  splayctl {}", example));
  };
  const CLI::App* status =
      add_verb(app, "status", "The node, its volumes and initiators; exits with 1 if any is unhealthy",
               "--json status");
  CLI::App* stats = add_verb(app, "stats", "Hits, waits and traffic since the start", "stats projects");
  stats->add_option("VOLUME", volume, "Only this volume");
  try {
    app.parse(argc, argv);
    if (app.get_subcommands().empty()) throw CLI::RequiredError("A verb");
  } catch (const CLI::Success& success) {
    return app.exit(success);
  } catch (const CLI::ParseError& error) {
    fmt::print(stderr, "splayctl: {}; see splayctl --help\n", error.what());
    return kWrongUsage;
  }

  const auto show = [&](const Json& request, std::string (*render)(const Json&)) {
    Json result = ask_daemon(socket_path, request);
    fmt::print("{}", as_json ? result.dump(2) + '\n' : render(result));
    return result;
  };
  if (status->parsed()) return show({{"verb", "status"}}, render_status).at("healthy") == true ? 0 : kFailure;
  show({{"verb", "stats"}, {"volume", volume}}, render_stats);
  return 0;
}

}  // namespace
}  // namespace splaygate::ctl

int main(int argc, char** argv) {
  try {
    return splaygate::ctl::run(argc, argv);
  } catch (const std::exception& error) {
    fmt::print(stderr, "splayctl: {}\n", error.what());
    return splaygate::ctl::kFailure;
  }
}
