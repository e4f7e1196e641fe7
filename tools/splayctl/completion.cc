#include "tools/splayctl/completion.h"

#include <fmt/core.h>

#include "base/text.h"
#include "tools/splayctl/position.h"

namespace splaygate::ctl {
namespace {

constexpr std::string_view kBashScript = R"sh(# bash completion for splayctl

_splayctl() {
  local line
  COMPREPLY=()
  while IFS= read -r line; do
    if [[ $line == :files ]]; then
      compopt -o default 2>/dev/null
    else
      COMPREPLY+=("${line%%$'\t'*}")
    fi
  done < <("${COMP_WORDS[0]}" --complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}

complete -F _splayctl splayctl
)sh";

constexpr std::string_view kZshScript = R"sh(#compdef splayctl

_splayctl() {
  local -a found
  found=(${(f)"$(${(Q)words[1]} --complete "${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  if [[ $found[1] == :files ]]; then
    _files
  else
    found=("${(@)found/$'\t'/:}")
    _describe splayctl found
  fi
}

# Loaded from fpath, or sourced.
if [[ $funcstack[1] == _splayctl ]]; then
  _splayctl "$@"
else
  compdef _splayctl splayctl
fi
)sh";

constexpr std::string_view kFishScript = R"sh(# fish completion for splayctl

function __splayctl_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l found ($words[1] --complete $words[2..] "$current" 2>/dev/null)
    if test "$found[1]" = :files
        __fish_complete_path "$current"
    else
        string join \n -- $found
    end
end

complete -c splayctl -f -a '(__splayctl_complete)'
)sh";

// A name that another node sent could mean something to a shell.
bool is_plain_word(const std::string& name) { return consists_of(name, ".-_"); }

std::vector<std::string> values_of(const Parameter& parameter, const std::string& socket_path) {
  const bool is_node = parameter.kind == Parameter::Kind::kNode;
  if (!is_node && parameter.kind != Parameter::Kind::kVolume) return parameter.choices;
  try {
    std::vector<std::string> names = is_node ? node_names(socket_path) : volume_names(socket_path);
    std::erase_if(names, std::not_fn(is_plain_word));
    return names;
  } catch (const std::exception&) {
    return {};
  }
}

}  // namespace

Json completion_script(const std::string& shell) {
  constexpr std::array kScripts{kBashScript, kZshScript, kFishScript};
  const auto* name = std::find(kShellNames.begin(), kShellNames.end(), shell);
  return {{"shell", shell}, {"script", kScripts.at(static_cast<size_t>(name - kShellNames.begin()))}};
}

std::string complete(std::span<const std::string> words) {
  if (words.empty()) return {};
  const Position position(words.first(words.size() - 1));
  if (position.unknown_word) return {};
  std::string lines;
  const auto offer = [&](const std::string& word, const std::string& help) {
    if (word.starts_with(words.back()))
      lines += fmt::format("{}{}{}\n", word, help.empty() ? "" : "\t", help);
  };
  if (position.open_option == nullptr && words.back().starts_with('-')) {
    for (const Parameter* option : position.options()) offer(option->name, option->help);
    offer("--help", "Explain, with an example");
    if (position.verb == nullptr) offer("--version", "Print the version");
  } else if (const Parameter* argument = position.argument()) {
    if (argument->kind == Parameter::Kind::kPath || argument->kind == Parameter::Kind::kCommand)
      return ":files\n";
    for (const std::string& value : values_of(*argument, position.socket)) offer(value, {});
  } else {
    for (const Verb* verb : position.verbs()) offer(verb->last_word(), verb->help);
  }
  return lines;
}

}  // namespace splaygate::ctl
