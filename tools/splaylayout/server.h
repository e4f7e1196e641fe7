#pragma once

namespace splaygate::layout {

// Enters the sandbox, and answers the daemon on `socket` until that closes. False if it refused to, or if the
// daemon made no sense.
bool serve_daemon(int socket);

}  // namespace splaygate::layout
