#pragma once

#include "tools/splayctl/client.h"

namespace splaygate::ctl {

// Lays a volume's writes in a journal over `image`, which is made if it is missing. Throws
// std::runtime_error.
Json export_journal(const std::string& journal, const std::string& volume, const std::string& image,
                    const std::string& key_file);

}  // namespace splaygate::ctl
