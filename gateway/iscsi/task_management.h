#pragma once

#include "gateway/iscsi/session.h"

namespace splaygate::iscsi {

// Carries out one task management request (RFC 7143, 11.5). Ends once no task that it aborted can change
// the disk any more.
Task<management::Outcome> manage_tasks(Session& session, Directory& directory, Header request);

}  // namespace splaygate::iscsi
