#include "chain/protocol/wire.h"

#include <bit>
#include <cmath>

#include "blockcache/policy/block.h"

namespace splaygate::chain {
namespace {

constexpr size_t kMaxTextBytes = 1024;
constexpr size_t kMaxTags = 64;
constexpr size_t kUsualFieldBytes = 128;
// A list's items may take this much memory for each byte of the message, and kListAllowance more.
constexpr size_t kMemoryPerWireByte = 8;
constexpr size_t kListAllowance = Destage::kMaxChanges * (sizeof(WriteOp) + sizeof(Epoch));

template <class T>
concept HasFields = requires(T value) {
  value.fields();
};

// The types from other layers, which know nothing of the wire.
template <class T, class Plain>
concept Is = std::is_same_v<std::remove_const_t<T>, Plain>;

auto fields_of(HasFields auto& value) { return value.fields(); }
auto fields_of(Is<Hop> auto& hop) { return std::tie(hop.rate, hop.eviction_cost, hop.distance); }
auto fields_of(Is<ChangeVersion> auto& version) { return std::tie(version.log_id, version.change); }
auto fields_of(Is<WriteId> auto& id) { return std::tie(id.fencing_token, id.number); }
auto fields_of(Is<Extent> auto& extent) { return std::tie(extent.offset, extent.length); }
auto fields_of(Is<Allocation> auto& run) { return std::tie(run.bytes, run.mapped); }
auto fields_of(Is<Layout::Touch> auto& touch) { return std::tie(touch.range, touch.missed); }
auto fields_of(Is<Layout::Question> auto& question) {
  return std::tie(question.reader, question.touches, question.max_bytes);
}
auto fields_of(Is<Layout::Region> auto& region) {
  return std::tie(region.name, region.parent, region.extent, region.format, region.label,
                  region.is_understood, region.problem, region.files, region.is_mapped);
}
auto fields_of(Is<WriteOp> auto& change) {
  return std::tie(change.kind, change.extent, change.fua, change.data);
}
auto fields_of(Is<DiskInfo> auto& disk) {
  return std::tie(disk.bytes, disk.sector_bytes, disk.physical_exponent, disk.lowest_aligned_sector,
                  disk.read_only, disk.can_discard, disk.discard_zeroes, disk.discard_granularity_sectors,
                  disk.identity);
}

template <class T>
concept Structure = requires(T& value) {
  fields_of(value);
};

bool is_valid(Status status) { return status <= Status::kUnsupported; }
bool is_valid(IoClass io_class) { return io_class <= IoClass::kBackground; }
bool is_valid(Lane lane) { return lane <= Lane::kBackground; }
bool is_valid(Chunk::Run::Kind kind) { return kind <= Chunk::Run::Kind::kReference; }
bool is_valid(Borrow::As as) { return as <= Borrow::As::kSiteMember; }
bool is_valid(Pull::Holding holding) { return holding <= Pull::Holding::kHas; }
bool is_valid(Inspect::Question question) { return question <= Inspect::Question::kReadable; }
bool is_valid(RoleTransfer::Kind kind) { return kind <= RoleTransfer::Kind::kVote; }
bool is_valid(AdminRequest::Kind kind) { return kind <= AdminRequest::Kind::kReserve; }
bool is_valid(HoldStep::Kind kind) { return kind <= HoldStep::Kind::kEnd; }
bool is_valid(Replicate::Kind kind) { return kind <= Replicate::Kind::kDismiss; }
bool is_valid(Replicated::Verdict verdict) { return verdict <= Replicated::Verdict::kTakenOver; }
bool is_valid(WriteOp::Kind kind) { return kind <= WriteOp::Kind::kZero; }
bool is_valid(Extent extent) {
  return extent.offset <= kMaxVolumeBytes && extent.length <= kMaxVolumeBytes - extent.offset &&
         (extent.offset | extent.length) % blockcache::kUnitBytes == 0;
}
bool is_valid(const WriteOp& change) {
  if (change.kind == WriteOp::Kind::kWrite) return change.data.size() == change.extent.length;
  return change.data.empty() == (change.kind != WriteOp::Kind::kFill) &&
         change.extent.length <= kMaxDiscardBytes;
}
bool is_valid(const CompareAndWrite& write) {
  return write.change.kind == WriteOp::Kind::kWrite && write.expected.size() == write.change.data.size();
}
bool is_valid(const Inspect& inspect) {
  return inspect.range.length <= kMaxDiscardBytes || inspect.question == Inspect::Question::kAllocation;
}
bool is_valid(const Destage& destage) {
  size_t changes = 0;
  for (const Epoch& epoch : destage.epochs) changes += std::max<size_t>(epoch.size(), 1);
  return changes <= Destage::kMaxChanges;
}
bool is_valid(const JournalRecord& record) {
  const WriteOp& change = record.change;
  if (change.extent.empty() || change.data.size() > JournalRecord::kMaxDataBytes) return false;
  return change.kind != WriteOp::Kind::kFill || ((change.data.size() == 512 || change.data.size() == 4096) &&
                                                 change.extent.length % change.data.size() == 0);
}
bool is_valid(const Replicate& request) { return request.records.size() <= Replicate::kMaxRecords; }
bool is_valid(const DiskInfo& disk) { return disk.is_valid(); }
bool is_valid(const DataRun& piece) { return is_valid(Extent{piece.offset, size_of(piece.data)}); }
bool is_valid(const Read& read) { return read.hops.size() < kMaxHops; }
bool is_valid(const Pull& pull) {
  return pull.prefetch_priority && pull.question.max_bytes <= Pull::kMaxBytes &&
         pull.question.touches.size() <= Layout::kMaxTouches;
}
bool is_valid(const Pushed::Part& part) { return is_valid(Extent{part.offset, size_of(part.data.data)}); }
bool is_valid(const Announce& announce) {
  uint64_t bytes = 0;
  for (const Announce::Hint& hint : announce.hints) {
    bytes += hint.range.length;
    if (hint.range.empty() || bytes > Pull::kMaxBytes) return false;
  }
  return true;
}
bool is_valid(const Revalidate& request) {
  uint64_t end = 0;
  uint64_t pieces = 0;
  for (const Revalidate::Group& group : request.groups) {
    if (group.ranges.empty()) return false;
    for (const Extent range : group.ranges) {
      pieces += Extent::between(round_down(range.offset, Revalidate::kPageBytes), range.end())
                    .pieces(Revalidate::kPageBytes);
      if (range.empty() || range.offset < std::exchange(end, range.end()) || pieces > Revalidate::kMaxPieces)
        return false;
    }
  }
  return true;
}

template <class T>
bool is_valid(const T& /*value*/) {
  return true;
}

class Encoder {
 public:
  // Data that does not say where it lies is at `disk_offset`.
  explicit Encoder(std::vector<DiskRun>* disk_runs = nullptr, uint64_t disk_offset = 0)
      : disk_runs_(disk_runs), disk_offset_(disk_offset) {
    pending_.reserve(kUsualFieldBytes);
  }

  SliceList finish() {
    flush();
    return std::move(out_);
  }

  // Seven bits a byte, the lowest first.
  void put(uint64_t number) {
    for (; number >= 0x80; number >>= 7) pending_.push_back(static_cast<uint8_t>(number | 0x80));
    pending_.push_back(static_cast<uint8_t>(number));
  }
  template <class T>
  requires std::is_unsigned_v<T> || std::is_enum_v<T>
  void put(T number) { put(static_cast<uint64_t>(number)); }
  void put(Duration duration) { put(static_cast<uint64_t>(std::max<int64_t>(0, duration.count()))); }
  void put(double number) { put(std::bit_cast<uint32_t>(static_cast<float>(number))); }

  void put(const std::string& text) { put_bytes(bytes_of(text).first(std::min(text.size(), kMaxTextBytes))); }
  void put(const std::vector<uint8_t>& bytes) { put_bytes(bytes); }
  template <size_t Size>
  void put(const std::array<uint8_t, Size>& bytes) {
    put_bytes(bytes);
  }
  void put(const Slice& data) { put(SliceList{data}); }
  void put(const SliceList& data) {
    const size_t size = size_of(data);
    put(size);
    flush();
    if (disk_runs_ != nullptr && size >= blockcache::kUnitBytes)
      disk_runs_->push_back({static_cast<uint32_t>(position_), static_cast<uint32_t>(size), disk_offset_});
    position_ += size;
    out_.insert(out_.end(), data.begin(), data.end());
  }

  template <class T>
  void put(const std::optional<T>& value) {
    put(value.has_value());
    if (value) put(*value);
  }
  template <class T>
  void put(const std::vector<T>& items) {
    put(items.size());
    for (const T& item : items) put(item);
  }
  template <Structure T>
  void put(const T& value) {
    if constexpr (Is<T, WriteOp>) disk_offset_ = value.extent.offset;
    if constexpr (Is<T, DataRun> || Is<T, Pushed::Part>) disk_offset_ = value.offset;
    std::apply([&](const auto&... field) { (this->put(field), ...); }, fields_of(value));
  }

 private:
  void put_bytes(Bytes bytes) {
    put(bytes.size());
    pending_.insert(pending_.end(), bytes.begin(), bytes.end());
  }
  void flush() {
    if (!pending_.empty()) out_.push_back(Slice::copy_of(pending_));
    position_ += pending_.size();
    pending_.clear();
  }

  std::vector<DiskRun>* disk_runs_;
  uint64_t disk_offset_;
  size_t position_ = 0;  // of what is pending
  RecycledVector<uint8_t> pending_;
  SliceList out_;
};

// After a failure it reads nothing more.
class Decoder {
 public:
  explicit Decoder(const Slice& input)
      : input_(input), list_memory_(kListAllowance + kMemoryPerWireByte * input.size()) {}

  bool ok() const { return ok_; }
  bool has_more() const { return ok_ && at_ < input_.size(); }

  void get(uint64_t& number) {
    number = 0;
    for (int shift = 0; require(at_ < input_.size() && shift < 64); shift += 7) {
      const uint8_t byte = input_.bytes()[at_++];
      number |= uint64_t{byte & 0x7fU} << shift;
      if (byte < 0x80) break;
    }
  }
  template <class T>
  requires std::is_unsigned_v<T>
  void get(T& number) { number = static_cast<T>(number_up_to(std::numeric_limits<T>::max())); }
  template <class T>
  requires std::is_enum_v<T>
  void get(T& value) {
    value = static_cast<T>(number_up_to(UINT8_MAX));
    require(is_valid(value));
  }
  void get(Duration& duration) { duration = Duration(static_cast<int64_t>(number_up_to(uint64_t{1} << 60))); }
  void get(double& number) {
    number = std::bit_cast<float>(static_cast<uint32_t>(number_up_to(UINT32_MAX)));
    require(std::isfinite(number) && number >= 0);
  }

  void get(Slice& data) {
    const size_t size = number_up_to(input_.size());
    if (!require(size <= input_.size() - at_) || size == 0) return;
    data = input_.part(at_, size);
    at_ += size;
  }
  void get(SliceList& data) {
    if (Slice slice = take_slice(); !slice.empty()) data.push_back(std::move(slice));
  }
  void get(std::string& text) {
    const Slice slice = take_slice();
    if (require(slice.size() <= kMaxTextBytes)) text = text_of(slice.bytes());
  }
  void get(std::vector<uint8_t>& bytes) {
    const Slice slice = take_slice();
    bytes.assign(slice.bytes().begin(), slice.bytes().end());
  }
  template <size_t Size>
  void get(std::array<uint8_t, Size>& bytes) {
    const Slice slice = take_slice();
    if (require(slice.size() == Size)) std::copy_n(slice.bytes().begin(), Size, bytes.begin());
  }

  template <class T>
  void get(std::optional<T>& value) {
    if (number_up_to(1) == 1) get(value.emplace());
  }
  template <class T>
  void get(std::vector<T>& items) {
    items.resize(number_up_to(list_memory_ / sizeof(T)));
    list_memory_ -= items.size() * sizeof(T);
    for (T& item : items) get(item);
  }
  template <Structure T>
  void get(T& value) {
    std::apply([&](auto&... field) { (this->get(field), ...); }, fields_of(value));
    require(is_valid(std::as_const(value)));
  }

  uint64_t number_up_to(uint64_t limit) {
    uint64_t number = 0;
    get(number);
    return require(number <= limit) ? number : 0;
  }

  bool require(bool condition) { return ok_ = ok_ && condition; }
  Slice take_slice() {
    Slice slice;
    get(slice);
    return slice;
  }

 private:
  const Slice& input_;
  size_t at_ = 0;
  size_t list_memory_;
  bool ok_ = true;
};

auto* grant_in(Is<Message> auto& message) {
  auto* joined = std::get_if<Joined>(&message);
  return joined != nullptr ? &joined->lease_grant : std::get_if<LeaseGrant>(&message);
}

template <class M>
concept Tagged = requires(M& message) {
  M::tags(message, [](uint64_t, auto&) {});
};

// Each is its tag, and then its value as data.
template <class M>
void put_tagged(Encoder& encoder, const M& message) {
  if constexpr (Tagged<M>) {
    M::tags(message, [&]<class T>(uint64_t tag, const T& value) {
      if (value == T()) return;
      Encoder field;
      field.put(value);
      encoder.put(tag);
      encoder.put(field.finish());
    });
  }
}

// Tags that this release does not know are skipped.
template <class M>
void get_tagged(Decoder& decoder, M& message) {
  for (size_t tags = 1; decoder.has_more() && decoder.require(tags <= kMaxTags); ++tags) {
    const uint64_t found = decoder.number_up_to(UINT64_MAX);
    const Slice bytes = decoder.take_slice();
    Decoder field(bytes);
    if constexpr (Tagged<M>) {
      M::tags(message, [&](uint64_t tag, auto& value) {
        if (tag == found) field.get(value);
      });
    }
    decoder.require(field.ok());
  }
}

}  // namespace

SliceList encode(const Chunk& chunk) {
  Encoder encoder;
  encoder.put(chunk);
  return encoder.finish();
}

Result<Chunk> decode_chunk(const Slice& bytes) {
  Decoder decoder(bytes);
  Chunk chunk;
  decoder.get(chunk);
  if (!decoder.ok()) return Failure{"a chunk is malformed"};
  return chunk;
}

SliceList encode(const Envelope& envelope, std::vector<DiskRun>* disk_runs, uint64_t disk_offset) {
  const bool has_tags = (envelope.features & kTaggedFields) != 0;
  Encoder encoder(disk_runs, disk_offset);
  encoder.put(envelope.message.index());
  encoder.put(envelope.call);
  const auto put = [&](const auto& message) {
    encoder.put(message);
    if (has_tags) put_tagged(encoder, message);
  };
  std::visit(put, envelope.message);
  const LeaseGrant* lease_grant = has_tags ? nullptr : grant_in(envelope.message);
  if (lease_grant != nullptr && lease_grant->ageing) encoder.put(*lease_grant->ageing);
  return encoder.finish();
}

Result<Envelope> decode(const Slice& bytes, Features features) {
  constexpr size_t kTypes = std::variant_size_v<Message>;
  const bool has_tags = (features & kTaggedFields) != 0;
  Decoder decoder(bytes);
  Envelope envelope{0, {}, features};
  const size_t type = decoder.number_up_to(kTypes - 1);
  if (!decoder.ok()) return Failure{"a message has an unknown type"};
  decoder.get(envelope.call);
  boost::mp11::mp_with_index<kTypes>(type, [&](auto index) {
    auto& message = envelope.message.emplace<index>();
    decoder.get(message);
    if (has_tags) get_tagged(decoder, message);
  });
  if (!decoder.ok()) return Failure{"a message of type " + std::to_string(type) + " is malformed"};
  if (LeaseGrant* lease_grant = has_tags ? nullptr : grant_in(envelope.message)) {
    decoder.get(lease_grant->ageing.emplace());
    if (!decoder.ok()) lease_grant->ageing.reset();
  }
  return envelope;
}

}  // namespace splaygate::chain
