// fio's iolog: "file action [offset length]", in version 3 after a time in microseconds.

#include "base/text.h"
#include "tools/splaysim/trace_formats.h"

namespace splaygate::sim {
namespace {

// The version that a header line states.
std::optional<std::string_view> iolog_version(const std::vector<std::string_view>& words) {
  if (words.size() != 4 || lower_case(words[0]) != "fio" || lower_case(words[1]) != "version")
    return std::nullopt;
  return words[2];
}

Request::Kind iolog_kind(std::string_view action) {
  if (action == "read") return Request::Kind::kRead;
  if (action == "write") return Request::Kind::kWrite;
  if (action == "trim") return Request::Kind::kDiscard;
  reject_field(action, "action", "read, write, trim, sync, datasync or wait");
}

class FioFormat final : public TraceFormat {
 public:
  std::optional<Record> parse(std::string_view line) override {
    std::vector<std::string_view> words = words_of(line);
    if (const auto version = iolog_version(words)) {
      if (*version != "2" && *version != "3") reject_field(*version, "iolog version", "2 or 3");
      timed_ = *version == "3";
      return std::nullopt;
    }
    if (timed_) {
      microseconds_ = number_field(words[0], "time");
      words.erase(words.begin());
    }
    const std::string last = words.empty() ? "" : lower_case(words.back());
    if (last == "add" || last == "open" || last == "close") return std::nullopt;
    if (words.size() < 4) throw BadInput("a file, an action, an offset and a length are needed");

    // From the right, as a file's name may hold spaces.
    const std::string_view action_word = words[words.size() - 3];
    const std::string action = lower_case(action_word);
    const Extent extent{number_field(words[words.size() - 2], "offset"),
                        number_field(words.back(), "length")};
    if (action == "wait") microseconds_ += extent.offset;
    if (action == "wait" || action == "sync" || action == "datasync") return std::nullopt;
    const std::string_view file = trimmed({words[0].begin(), action_word.begin()});
    return Record{iolog_kind(action), extent, std::string(file), microseconds_ * 1000};
  }

 private:
  bool timed_ = false;
  uint64_t microseconds_ = 0;
};

}  // namespace

std::unique_ptr<TraceFormat> fio_format(std::string_view first_line) {
  if (!iolog_version(words_of(first_line))) return nullptr;
  return std::make_unique<FioFormat>();
}

}  // namespace splaygate::sim
