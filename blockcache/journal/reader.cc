#include "blockcache/journal/reader.h"

#include <fmt/format.h>

#include "base/text.h"

namespace splaygate::journal {

Task<std::optional<Failure>> Reader::open(std::string volume) {
  const TableSearch search = co_await find_table(store_);
  const auto refusal = [this](std::string_view why) {
    return Failure{fmt::format("{} {}", store_.location(), why)};
  };
  if (search.version > kFormatVersion) co_return refusal("is a journal of a later release of splaygate");
  if (!search.table)
    co_return refusal(search.version ? "is a journal whose table is damaged" : "is not a journal");

  const std::vector<Stream>& streams = search.table->streams;
  const auto stream = std::ranges::find(streams, volume, &Stream::volume);
  if (stream == streams.end()) {
    std::string others;
    for (const Stream& other : streams)
      others += (others.empty() ? ", only of " : ", ") + printable(other.volume);
    co_return refusal(fmt::format("has no writes of volume '{}'{}", printable(volume), others));
  }
  journal_ = search.table->journal;
  stream_ = *stream;
  Scanner scanner(scheduler_, store_, *search.table);
  co_await scanner.survey();
  co_await scanner.recover(stream_, found_);
  co_return std::nullopt;
}

std::string Reader::flaw() const {
  if (stream_.outdated) return "it was found to be an older copy of its journal";
  if (!found_.damaged()) return {};
  return fmt::format("its record {} is damaged or cannot be read, so that and all later ones are left out",
                     found_.end.record);
}

Task<Result<WriteOp>> Reader::read(DirtyRun piece) {
  const Entry entry = found_.records[piece.record];
  if (entry.reads_as_zeroes()) co_return WriteOp::zero(piece.extent);
  Slice blocks;
  const Status status = co_await store_.read(entry.blocks(), kNever, blocks);
  Slice data;
  if (status == Status::kOk)
    data = blocks.part(entry.data().offset - entry.blocks().offset, entry.data_bytes);
  if (status != Status::kOk || !is_intact(journal_, entry, data.bytes()))
    co_return Failure{fmt::format("record {} of {} cannot be read", piece.record, store_.location())};
  if (entry.kind == Entry::Kind::kFill) co_return WriteOp::fill(piece.extent, std::move(data));
  co_return WriteOp::write(entry.extent.offset, std::move(data)).part(piece.extent);
}

}  // namespace splaygate::journal
