#include <fmt/core.h>

#include <CLI/CLI.hpp>

#include "base/text.h"
#include "gateway/config/defaults.h"
#include "gateway/volume/write_mode.h"
#include "tools/splayctl/actions.h"
#include "tools/splayctl/render.h"

namespace splaygate::ctl {
namespace {

constexpr int kFailure = 1;
constexpr int kWrongUsage = 2;

// The arguments of whichever verb is given, and its outcome.
struct Invocation {
  using Render = std::string (*)(const Json&);

  Json ask(const char* verb) const {
    return ask_daemon(socket_path, {{"verb", verb}, {"volume", warm.volume}, {"count", count}});
  }
  const Json& show(const Json& result, Render render) const {
    fmt::print("{}", as_json ? result.dump(2) + '\n' : render(result));
    return result;
  }

  std::string socket_path = config::default_admin_socket();
  bool as_json = false;
  WarmOptions warm;
  uint32_t count = 20;
  std::string mode;
  bool discard = false;
  bool as_dot = false;
  bool as_svg = false;
  std::string key_path;
  int exit_status = 0;
};

CLI::App* add_verb(CLI::App& parent, const char* name, const char* help, const char* example,
                   const std::function<void()>& action) {
  return parent.add_subcommand(name, help)
      ->footer(fmt::format("Example:\n  splayctl {}", example))
      ->final_callback(action);
}

void add_size_option(CLI::App& verb, const char* name, const char* help,
                     const std::function<void(uint64_t)>& take) {
  const auto parse = [name, take](const std::string& text) {
    const Result<uint64_t> bytes = parse_size(text == "0" ? "0B" : text);
    if (!bytes) throw CLI::ValidationError(name, bytes.reason());
    take(*bytes);
  };
  verb.add_option_function<std::string>(name, parse, help)->type_name("SIZE")->excludes("--hot");
}

void add_volume_verbs(CLI::App& app, Invocation& call) {
  CLI::App& volume = *add_verb(app, "volume", "Look at a volume, or act on it", "volume hot projects", {})
                          ->require_subcommand(1);
  CLI::App* hot = add_verb(volume, "hot", "The ranges that are read most", "volume hot projects --count 5",
                           [&] { call.show(call.ask("volume hot"), render_hot); });
  hot->add_option("VOLUME", call.warm.volume)->required();
  hot->add_option("--count", call.count, "How many")->capture_default_str();

  const auto add_action = [&](const char* name, const char* help, const char* example,
                              const std::function<void()>& action) {
    CLI::App* verb = add_verb(volume, name, help, example, action);
    verb->add_option("VOLUME", call.warm.volume)->required();
    return verb;
  };
  add_action("flush", "Wait until all that has been written is durable at the origin",
             "volume flush projects",
             [&] { call.show(flush_volume(call.socket_path, call.warm.volume), render_flushed); });
  add_action("mode", "Change how writes are handled, until a restart", "volume mode projects write-through",
             [&] { call.show(change_mode(call.socket_path, call.warm.volume, call.mode), render_mode); })
      ->add_option("MODE", call.mode)
      ->required()
      ->transform(CLI::IsMember(
          std::vector<std::string>(volume::kWriteModeNames.begin(), volume::kWriteModeNames.end()),
          CLI::ignore_case));
  add_action("refresh", "Forget every cached copy in the chain, after the origin was written directly",
             "volume refresh projects", [&] { call.show(call.ask("volume refresh"), render_refreshed); });
  add_action("accept", "Serve the other disk that is now at a volume's origin; detach its initiators first",
             "volume accept projects", [&] { call.show(call.ask("volume accept"), render_accepted); });
  add_action(
      "salvage", "Destage what is intact of a damaged journal, and give up the rest",
      "volume salvage projects",
      [&] { call.show(call.ask(call.discard ? "volume discard" : "volume salvage"), render_salvaged); })
      ->add_flag("--discard", call.discard, "Give up all of the volume's dirty data");

  CLI::App* warm = add_verb(volume, "warm", "Read a volume into the cache, as far as that holds it",
                            "volume warm projects --offset 1GiB --length 200MiB",
                            [&] { call.show(warm_volume(call.socket_path, call.warm), render_warmed); });
  warm->add_option("VOLUME", call.warm.volume)->required();
  warm->add_flag("--hot", call.warm.hot, "Only its hottest ranges");
  add_size_option(*warm, "--offset", "Where to start", [&](uint64_t bytes) { call.warm.offset = bytes; });
  add_size_option(*warm, "--length", "How much, even if this node cannot hold it all",
                  [&](uint64_t bytes) { call.warm.length = bytes; });
}

void add_chain_verbs(CLI::App& app, Invocation& call) {
  CLI::App& chain = *add_verb(app, "chain", "Look at the chain, or prepare a node", "chain show", {})
                         ->require_subcommand(1);
  CLI::App* show =
      add_verb(chain, "show", "Nodes and links, with health, round trips and hit ratios",
               "chain show --svg > chain.svg", [&] {
                 const Invocation::Render picture = call.as_dot ? render_chain_dot : render_chain_svg;
                 call.show(call.ask("chain show"), call.as_dot || call.as_svg ? picture : render_chain);
               });
  show->add_flag("--dot", call.as_dot, "For Graphviz");
  show->add_flag("--svg", call.as_svg, "As a picture")->excludes("--dot");

  add_verb(chain, "path", "This node's way to a volume's home; exits with 1 if there is none",
           "chain path projects",
           [&] {
             if (call.show(call.ask("chain path"), render_path).at("reachable") == false)
               call.exit_status = kFailure;
           })
      ->add_option("VOLUME", call.warm.volume)
      ->required();
  add_verb(chain, "keygen", "Make a key for chain.key_file; needs no daemon",
           "chain keygen /etc/splaygate/chain.key", [&] { call.show(make_key(call.key_path), render_key); })
      ->add_option("FILE", call.key_path, "A new file for it; without one, it is printed");
  add_verb(chain, "drain", "Hand this node's blocks to the next, before it is stopped", "chain drain",
           [&] { call.show(drain_node(call.socket_path), render_drained); });
}

int run(int argc, char** argv) {
  Invocation call;
  CLI::App app("Manages a running splaygate.", "splayctl");
  app.set_version_flag("--version", "splayctl " SPLAYGATE_VERSION);
  app.add_option("--socket", call.socket_path, "The daemon's admin socket")
      ->type_name("PATH")
      ->capture_default_str();
  app.add_flag("--json", call.as_json, "Print JSON, for scripts");
  app.fallthrough();
  app.require_subcommand(0, 1);
  add_verb(app, "status", "The node, its volumes, initiators and peers; exits with 1 if any is unhealthy",
           "--json status", [&] {
             if (call.show(call.ask("status"), render_status).at("healthy") == false)
               call.exit_status = kFailure;
           });
  add_verb(app, "stats", "Hits, waits and traffic since the start", "stats projects", [&] {
    call.show(call.ask("stats"), render_stats);
  })->add_option("VOLUME", call.warm.volume, "Only this volume");
  add_volume_verbs(app, call);
  add_chain_verbs(app, call);
  try {
    app.parse(argc, argv);
    if (app.get_subcommands().empty()) throw CLI::RequiredError("A verb");
  } catch (const CLI::Success& success) {
    return app.exit(success);
  } catch (const CLI::ParseError& error) {
    fmt::print(stderr, "splayctl: {}; see splayctl --help\n", error.what());
    return kWrongUsage;
  }
  return call.exit_status;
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
