#include <sys/resource.h>

#include <CLI/CLI.hpp>
#include <csignal>
#include <optional>

#include "base/text.h"
#include "gateway/config/load.h"
#include "gateway/daemon/daemon.h"
#include "gateway/daemon/metrics/exporter.h"
#include "gateway/io/stderr_log.h"

namespace splaygate {
namespace {

constexpr int kRunTimeFailure = 1;
constexpr int kWrongUsage = 2;

struct Arguments {
  std::string config;
  bool check = false;
  bool print = false;
  config::Flags flags;
};

void complain(std::string_view line) { fmt::print(stderr, "splaygate: {}\n", printable(line)); }

// Returns an exit status if there is nothing more to do.
std::optional<int> parse_arguments(int argc, char** argv, Arguments& arguments) {
  CLI::App app("An iSCSI caching gateway.", "splaygate");
  app.footer(
      "Examples:\n"
      "  splaygate --origin iscsi://dc.example.com/iqn.2026-12.com.example:dc/1 --memory 4GiB\n"
      "  splaygate --config /etc/splaygate/splaygate.yaml --check");
  app.set_version_flag("--version", "splaygate " SPLAYGATE_VERSION);
  CLI::Option* file =
      app.add_option("--config", arguments.config, "The configuration file")->type_name("FILE");
  app.add_flag("--check", arguments.check,
               "Check the configuration and exit, without connecting to anything");
  app.add_flag("--print", arguments.print, "With --check: print the settings in force, without secrets")
      ->needs("--check");
  const auto instead_of_file = [&](const char* name, auto& value, const char* type, const char* help) {
    app.add_option(name, value, help)->type_name(type)->excludes(file)->group("One volume, without a file");
  };
  config::Flags& flags = arguments.flags;
  instead_of_file("--origin", flags.origin, "URL",
                  "iscsi://HOST[:PORT]/TARGET/LUN, or the path of a file or device");
  instead_of_file("--listen", flags.listen, "ADDRESS", "Where initiators connect (127.0.0.1:3260)");
  instead_of_file("--memory", flags.memory, "SIZE", "The size of the cache (256MiB)");
  instead_of_file("--allow", flags.allow, "WHO",
                  "Networks and initiators to let in, or any; needed off loopback");
  instead_of_file("--admin-socket", flags.admin_socket, "PATH", "Where splayctl connects");
  app.allow_extras();
  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& success) {
    return app.exit(success);
  } catch (const CLI::ParseError& error) {
    throw config::Error(fmt::format("{}; see splaygate --help", split(error.what(), '\n')[0]));
  }
  if (const std::vector<std::string> extras = app.remaining(); !extras.empty()) {
    // Only up to where a URL would have its credentials.
    throw config::Error(
        fmt::format("unexpected argument '{}'; see splaygate --help", split(extras[0], ':')[0]));
  }
  if (arguments.config.empty() && flags.origin.empty()) {
    throw config::Error("give --config FILE or --origin URL; see splaygate --help");
  }
  return std::nullopt;
}

void prepare_process() {
  static_cast<void>(std::signal(SIGPIPE, SIG_IGN));
  static_cast<void>(std::signal(SIGXFSZ, SIG_IGN));
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

Task<> open_storage(LocalStorage& storage, std::optional<Failure>& refusal) {
  refusal = co_await storage.open();
}

Task<> close_storage(LocalStorage& storage, bool& idle) { idle = co_await storage.close(); }

// The endpoint answers until the end, so that a last drain of the journal can be watched.
Task<> run_daemon(Daemon& daemon, io::Signals& signals, std::optional<metrics::Exporter>& endpoint) {
  if (endpoint) endpoint->start();
  co_await daemon.run(signals);
  if (endpoint) co_await endpoint->stop();
}

int serve(const config::Settings& settings) {
  prepare_process();
  io::Signals signals{SIGTERM, SIGINT, SIGHUP};
  std::optional<io::StderrLog> log(std::in_place);
  io::Loop loop;
  LinuxPlatform platform(loop, *log, settings.state_dir);
  LocalStorage storage(platform, *log, settings);
  std::optional<Failure> refusal;
  loop.run(open_storage(storage, refusal));
  std::optional<Daemon> daemon;
  std::optional<metrics::Exporter> endpoint;
  try {
    if (!refusal) daemon.emplace(loop, platform, *log, settings, storage);
    if (!refusal && settings.metrics) endpoint.emplace(loop, *settings.metrics, *daemon);
  } catch (const std::exception& error) {
    refusal = {error.what()};
  }
  if (!refusal) loop.run(run_daemon(*daemon, signals, endpoint));

  bool idle = false;
  loop.run(close_storage(storage, idle));
  if (refusal) complain(refusal->reason);
  const int status = !refusal && daemon->stopped_cleanly() ? 0 : kRunTimeFailure;
  if (idle) return status;
  // The kernel may still use the buffers of a medium that hangs.
  log.reset();
  std::_Exit(status);
}

int run(int argc, char** argv) {
  Arguments arguments;
  if (const std::optional<int> status = parse_arguments(argc, argv, arguments)) return *status;
  const config::Settings settings =
      arguments.config.empty() ? config::load_flags(arguments.flags) : config::load_file(arguments.config);
  for (const std::string& warning : settings.warnings) complain("warning: " + warning);
  // A node that starts can still serve what it holds, and say what is wrong.
  for (const std::string& fault :
       {settings.chain ? settings.chain->identity_fault : "", settings.encryption.fault}) {
    if (!fault.empty() && arguments.check) throw config::Error(fault);
    if (!fault.empty()) complain(fault);
  }
  if (!arguments.check) return serve(settings);
  if (const std::optional<std::string> stranded = stranded_by(settings)) throw config::Error(*stranded);
  if (arguments.print) {
    fmt::print("{}", config::describe(settings));
    return 0;
  }
  fmt::print("{}: ok (volumes: {}, targets: {}, cache: {})\n",
             arguments.config.empty() ? "flags" : arguments.config, settings.volumes.size(),
             settings.targets.size(), format_size(settings.memory_bytes));
  return 0;
}

}  // namespace
}  // namespace splaygate

int main(int argc, char** argv) {
  try {
    return splaygate::run(argc, argv);
  } catch (const splaygate::config::Error& error) {
    splaygate::complain(error.what());
    return splaygate::kWrongUsage;
  } catch (const std::exception& error) {
    splaygate::complain(error.what());
    return splaygate::kRunTimeFailure;
  }
}
