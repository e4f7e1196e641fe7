#pragma once

#include "gateway/config/load.h"
#include "tests/support/text.h"
#include "tools/rig/files.h"

namespace splaygate::config {

using test::contains;

class Config : public testing::Test {
 protected:
  Settings load(const std::string& text) const { return load_file(scratch.text_file("a.yaml", text)); }

  std::string error_of(const std::string& text) const {
    try {
      load(text);
    } catch (const Error& error) {
      return error.what();
    }
    return "no error";
  }

  // All the settings with their secrets, or the error.
  std::string meaning_of(const std::string& text) const {
    try {
      const Settings settings = load(text);
      std::string meaning = describe(settings);
      if (settings.chain) {
        for (const auto& key : settings.chain->credentials.keys) meaning += key.secret;
      }
      for (const VolumeSettings& volume : settings.volumes) {
        for (const OriginPart& part : volume.origin) {
          if (part.url() != nullptr) meaning += '|' + part.url()->chap.secret;
        }
      }
      for (const TargetSettings& target : settings.targets) {
        for (const auto& chap : target.chap) meaning += '|' + chap.secret + '|' + chap.mutual_secret;
      }
      return meaning;
    } catch (const Error& error) {
      return std::string("error: ") + error.what();
    }
  }

  rig::Scratch scratch;
};

}  // namespace splaygate::config
