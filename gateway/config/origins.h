#pragma once

#include "gateway/config/settings.h"
#include "gateway/config/value.h"

namespace splaygate::config {

// Sets `origin` or `origin_fault` from a volume's keys. `volume` has its homes. Only a listed home is told of
// a fault: other nodes may have the same list, but not the files that it names.
void read_origin(const Section& section, const std::string& node, VolumeSettings& volume);

// The value of `origin`, and the keys that go with it.
std::string show_origin(const std::vector<OriginPart>& parts);

// Whether both name one disk, whatever the credentials.
bool is_same_place(const OriginPart& a, const OriginPart& b);
// The same places in the same order.
bool have_same_origin(const VolumeSettings& a, const VolumeSettings& b);
// Whether any part of one is a part of the other.
bool share_a_disk(const VolumeSettings& a, const VolumeSettings& b);

}  // namespace splaygate::config
