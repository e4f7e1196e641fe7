#pragma once

#include "base/state_file.h"

namespace splaygate::test {

class MemoryStateFile final : public StateFile {
 public:
  std::string location() const override { return "the document"; }
  std::optional<std::string> load() const override { return text; }

  Task<bool> save(std::string new_text) override {
    if (!failing) text = std::move(new_text);
    co_return !failing;
  }

  std::optional<std::string> text;
  bool failing = false;
};

}  // namespace splaygate::test
