#include "gateway/config/lint_yaml.h"

#include <fmt/core.h>

#include "base/text.h"
#include "gateway/config/settings.h"
#include "gateway/config/text_file.h"

namespace splaygate::config {
namespace {

constexpr size_t kMaxWarnings = 100;
constexpr size_t kNowhere = std::string_view::npos;
// Programs that write YAML fold a value with spaces once its line is this long.
constexpr size_t kFoldingColumn = 80;

bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\n'; }

bool starts_with_any(std::string_view text, std::initializer_list<std::string_view> starts) {
  return std::any_of(starts.begin(), starts.end(), [&](auto start) { return text.starts_with(start); });
}

bool is_ipv6(std::string_view text) {
  return text.find(':') != kNowhere && io::Address::numeric({std::string(text.substr(0, text.find('%'))), 0});
}

// Of an IPv6 address in brackets at the start of `text`, or 0.
size_t bracketed_length(std::string_view text) {
  const size_t end = text.starts_with('[') ? text.substr(0, 64).find(']') : kNowhere;
  return end != kNowhere && is_ipv6(text.substr(1, end - 1)) ? end + 1 : 0;
}

std::string with_line_feeds(std::string_view text) {
  std::string lines;
  for (size_t at = 0; at < text.size(); ++at) {
    if (text[at] != '\r') {
      lines += text[at];
    } else if (!text.substr(at + 1).starts_with('\n')) {
      lines += '\n';
    }
  }
  return lines + '\n';
}

// Knows just enough of YAML to tell values, quotes and comments apart.
class YamlLinter {
 public:
  YamlLinter(const std::string& file, std::string_view text, std::vector<std::string>& warnings)
      : file_(file), rest_(text), warnings_(warnings) {}

  std::string run() && {
    while (!rest_.empty()) line();
    return std::move(out_);
  }

 private:
  [[noreturn]] void fail(std::string_view why) const { fail_at(file_, line_, why); }

  void warn(std::string_view why) {
    if (warnings_.size() < kMaxWarnings) warnings_.push_back(fmt::format("{}:{}: {}", file_, line_, why));
  }

  void copy(size_t length) {
    const std::string_view part = rest_.substr(0, length);
    if (part.find("\u00a0") != kNowhere) fail("the line has a no-break space; YAML needs plain ones");
    for (const std::string_view unseen : {"\u00ad", "\u200b", "\u2060", "\ufeff"}) {
      if (part.find(unseen) != kNowhere)
        warn("the line has an invisible character, which counts; type it again");
    }
    if (std::any_of(part.begin(), part.end(),
                    [](char c) { return static_cast<uint8_t>(c) < ' ' && !is_blank(c); }))
      fail("the line has a control character; is this a text file?");
    if (!is_utf8(part)) warn("the line is not in UTF-8, so its bytes are taken as they are");
    out_ += part;
    line_ += static_cast<int>(std::count(part.begin(), part.end(), '\n'));
    rest_.remove_prefix(part.size());
  }

  void line() {
    // Files that were joined have a mark each.
    if (rest_.starts_with("\ufeff")) rest_.remove_prefix(3);
    const size_t indent = rest_.find_first_not_of(" \t");
    if (rest_[indent] != '\n' && rest_[indent] != '#') {
      if (rest_.substr(0, indent).find('\t') != kNowhere)
        fail("the line is indented with a tab; YAML needs spaces");
      line_start_ = out_.size();
      copy(indent);
      while (token()) continue;
    }
    rest_.remove_prefix(rest_.find('\n'));
    copy(1);
  }

  // False at the end of the line.
  bool token() {
    const size_t blanks = rest_.find_first_not_of(" \t");
    rest_.remove_prefix(blanks);
    if (rest_[0] == '\n' || rest_[0] == '#') return false;
    out_.append(blanks, ' ');
    const bool after_value = std::exchange(after_plain_value_, false);
    if (starts_with_any(rest_, {"\u2018", "\u2019", "\u201c", "\u201d", "\u201e", "\u00ab"}))
      fail("the line has a curly quote; YAML needs straight ones");
    if (starts_with_any(rest_, {"\u2013 ", "\u2014 ", "\u2022 "}))
      fail("a list's items start with a plain '-'");
    if (rest_.starts_with("```")) fail("the line is a Markdown fence; remove it");
    if (column() == 0 && starts_with_any(rest_, {"---", "...", "%YAML", "%TAG"})) {
      copy(rest_[0] == '%' ? rest_.find('\n') : 3);
    } else if (!punctuation()) {
      plain(after_value);
    }
    return true;
  }

  // False if a plain value starts here.
  bool punctuation() {
    const char c = rest_[0];
    if (c == '"' || c == '\'') {
      quoted(c);
    } else if (c == '&' || c == '*' || c == '!') {
      property();
    } else if (depth_ == 0 && (c == '|' || c == '>')) {
      block_scalar();
    } else if (bracket_or_comma(c)) {
      copy(1);
    } else if (std::string_view(",]}@`%").find(c) != kNowhere) {
      fail("a stray comma or bracket, or a value that starts with punctuation and needs quotes");
    } else if (is_indicator(c)) {
      if (c == '-') parent_column_ = column();
      copy(1);
    } else {
      return false;
    }
    return true;
  }

  bool bracket_or_comma(char c) {
    if (c == '{' || (c == '[' && bracketed_length(rest_) == 0)) {
      if (++depth_ > kMaxNesting) fail(fmt::format("brackets nest more than {} deep", kMaxNesting));
      return true;
    }
    if (depth_ == 0 || (c != ',' && c != ']' && c != '}')) return false;
    if (c != ',') --depth_;
    return true;
  }

  bool is_indicator(char c) const {
    const bool as_in_json = c == ':' && depth_ > 0 && (out_.ends_with('"') || out_.ends_with('\''));
    return as_in_json || ((c == '-' || c == '?' || c == ':') && is_blank(rest_[1]));
  }

  // yaml-cpp lets an open quote take in the rest of the file.
  void quoted(char quote) {
    size_t end = 1;
    for (; end < rest_.size(); ++end) {
      const bool escapes = quote == '"' ? rest_[end] == '\\' : rest_.substr(end).starts_with("''");
      if (!escapes && rest_[end] == quote) break;
      if (escapes) ++end;
    }
    const std::vector<std::string_view> lines = split(rest_.substr(0, end), '\n');
    const auto is_next_key = [&](std::string_view line) {
      return line.find_first_not_of(' ') <= parent_column_ && line.find(": ") != kNowhere;
    };
    if (end >= rest_.size() || std::any_of(lines.begin() + 1, lines.end(), is_next_key))
      fail("a quote opens on this line and is not closed");
    if (rest_[end + 1] == ':') parent_column_ = column();
    copy(end + 1);
  }

  // yaml-cpp ignores a tag, and so the start of a value such as !secret.
  void property() {
    const std::string_view word = rest_.substr(0, rest_.find_first_of(" \t\n,[]{}"));
    const bool before_quote = starts_with_any(rest_.substr(word.size()), {" '", " \""});
    if (word[0] == '!' && !before_quote &&
        !starts_with_any(word,
                         {"!!str", "!!int", "!!float", "!!bool", "!!null", "!!map", "!!seq", "!!merge"}))
      fail("YAML tags are not supported; put a value that starts with '!' in quotes");
    if (word.starts_with("*:") || word == "*") fail("'*' is not an address; write 0.0.0.0 or [::]");
    copy(word.size());
  }

  void block_scalar() {
    copy(rest_.find_first_of(" \t\n"));
    size_t end = rest_.find('\n');
    if (const std::string_view more = trimmed(rest_.substr(0, end)); !more.empty() && more[0] != '#')
      fail("a value that starts with '|' or '>' needs quotes");
    rest_.remove_prefix(end);
    for (end = 0; end + 1 < rest_.size(); end = rest_.find('\n', end + 1)) {
      const size_t content = rest_.find_first_not_of(' ', end + 1);
      if (rest_[content] != '\n' && content - end - 1 <= parent_column_) break;
    }
    copy(end);
  }

  size_t plain_length() const {
    const auto ends_value = [&](char c) {
      return depth_ > 0 && std::string_view(",[]{}").find(c) != kNowhere;
    };
    size_t end = 0;
    for (; rest_[end] != '\n'; ++end) {
      if (const size_t address = bracketed_length(rest_.substr(end))) {
        end += address - 1;
      } else if (ends_value(rest_[end]) || (is_blank(rest_[end]) && rest_[end + 1] == '#')) {
        break;
      } else if (rest_[end] == ':' && (is_blank(rest_[end + 1]) || ends_value(rest_[end + 1]))) {
        return end < 64 && is_ipv6(rest_.substr(0, end + 1)) ? end + 1 : std::max<size_t>(end, 1);
      }
    }
    return trimmed(rest_.substr(0, end)).size();
  }

  void plain(bool after_value) {
    const std::string_view value = rest_.substr(0, plain_length());
    const bool is_key = rest_[rest_.find_first_not_of(" \t", value.size())] == ':';
    // YAML would make the line a part of the value before it.
    const bool continues = after_value && !is_key && depth_ == 0;
    if (continues && column() > parent_column_ && value.find_first_of(":=") == kNowhere)
      warn("the line continues the value before it; a key needs a colon and a space before its value");
    else if (continues)
      fail("the line is neither 'key: value' nor '- item'; a key needs a colon and a space before its value");
    if (is_key) parent_column_ = column();
    const bool needs_quotes =
        (value[0] == '[' || value.ends_with(':') || (depth_ > 0 && value.find_first_of("[?") != kNowhere)) &&
        value.find('\'') == kNowhere;
    if (needs_quotes) out_ += '\'';
    copy(value.size());
    if (needs_quotes) out_ += '\'';
    after_plain_value_ = !is_key && column() <= kFoldingColumn;
  }

  size_t column() const { return out_.size() - line_start_; }

  const std::string& file_;
  std::string_view rest_;  // ends with a line feed
  std::vector<std::string>& warnings_;
  std::string out_;
  int line_ = 1;
  size_t line_start_ = 0;     // in `out_`
  size_t depth_ = 0;          // in brackets and braces
  size_t parent_column_ = 0;  // of the last key or dash
  bool after_plain_value_ = false;
};

}  // namespace

std::string lint_yaml(const std::string& file, std::string_view text, std::vector<std::string>& warnings) {
  const std::string lines = with_line_feeds(text);
  return YamlLinter(file, lines, warnings).run();
}

void fail_at(const std::string& file, int line, std::string_view why) {
  throw Error(fmt::format("{}:{}: {}", file, line, why));
}

}  // namespace splaygate::config
