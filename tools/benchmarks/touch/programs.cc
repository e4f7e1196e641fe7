// Programs on a file system that the branch has never seen.

#include <fmt/core.h>

#include <cstring>
#include <filesystem>

#include "tools/benchmarks/touch/cases.h"
#include "tools/benchmarks/touch/fixture.h"
#include "tools/benchmarks/touch/interruption.h"
#include "tools/rig/load.h"

namespace splaygate::bench::touch {
namespace {

Group program_group(Fixture& fixture, const std::string& name, std::string title, const std::string& image,
                    const std::vector<Job>& jobs, const Office::Options& options = far_office()) {
  Group group{name, std::move(title), Fixture::job_headings(), {}};
  for (const Job& job : jobs) {
    const auto run = [=, &fixture](Office::Options given) -> Rows {
      given.image = fixture.path_of(image);
      return {
          fixture.measure(Office(given), image, job, fixture.direct_run(image, job), name + '.' + job.name)};
    };
    group.cases.push_back({job.name, run, options, [=, &fixture] { fixture.order_direct_run(image, job); }});
  }
  return group;
}

// A Mount cannot take many writes. So the files go into a copy of the `disk` that `lun` shows, and what has
// changed there is written to the LUN.
void add_files(const rig::Lun& lun, const std::string& disk, const Place& place) {
  constexpr uint64_t kStepBytes = 16 * kMiB;
  const rig::Scratch scratch;
  const std::string copy = scratch.path("copy.img");
  rig::run_checked({"cp", "--sparse=always", disk, copy});
  const std::string script = fmt::format(
      R"(mkdir "$1" && mount -o loop,offset={} "$0" "$1" && cp -a /usr/include/boost/{{asio,fusion,mpl}} "$1/srv" && umount "$1")",
      place.range.offset);
  rig::run_checked({"unshare", "--mount", "bash", "-c", script, copy, scratch.path("root")});

  const Extent whole{0, std::filesystem::file_size(disk)};
  for (uint64_t index = 0; index < whole.pieces(kStepBytes); ++index) {
    const Extent range = whole.piece(index, kStepBytes);
    const std::vector<uint8_t> before = rig::read_range(disk, range);
    const std::vector<uint8_t> after = rig::read_range(copy, range);
    for (size_t from = 0, to = 0; from < after.size(); from = to += kPageBytes) {
      while (to < after.size() && std::memcmp(&before[to], &after[to], kPageBytes) != 0) to += kPageBytes;
      if (to > from)
        rig::write_data(lun, range.offset + from, Bytes(after).subspan(from, to - from), kMiB, 4);
      check_for_signal();
    }
  }
}

Rows read_what_was_written(const Fixture& fixture, const std::string& image, const Job& job,
                           Office::Options options) {
  options.image = fixture.path_of(image);
  options.with_second_branch = true;
  const Office office(options);
  // The home gets to know the file system as it was.
  fixture.run_job(office.second_branch().lun(), image, {"look", "ls -l . srv"}, [] { return 0; });
  add_files(office.second_branch().lun(), office.origin().file(), fixture.place_in(image));
  const Time written = rig::now();
  std::optional<Run> direct;
  if (!fixture.settings().gateway_only) direct = fixture.run_direct(office.origin().file(), image, job);
  await([&] { return rig::now() >= written + 1min; }, 1min);
  return {fixture.measure(office, image, job, direct, "written." + image + '.' + job.name)};
}

}  // namespace

std::vector<Group> program_cases(Fixture& fixture) {
  const std::vector<Job> jobs{kPython, kPreprocess, kGrep, kFind};
  const std::vector<Job> more_jobs{kTar, kPerl, kGit, kCompile};
  Office::Options widening = far_office();
  widening.volume_keys = "prefetch: neighbourhood";
  Office::Options alone = far_office();
  alone.chained = false;
  return {program_group(fixture, "ext4", "ext4, with files written in random order", "ext4-scattered", jobs),
          program_group(fixture, "xfs", "XFS, with files written in random order", "xfs-scattered", jobs),
          program_group(fixture, "ntfs", "NTFS, with files written in random order", "ntfs-scattered",
                        {kGrep, kFind}),
          program_group(fixture, "lvm", "ext4 inside LVM, with files written in random order",
                        "lvm-scattered", {kGrep, kFind}),
          program_group(fixture, "ext4-tidy", "ext4, with files written in the order of their names",
                        "ext4-tidy", jobs),
          program_group(fixture, "xfs-tidy", "XFS, with files written in the order of their names",
                        "xfs-tidy", jobs),
          program_group(fixture, "ext4-more", "other programs on the disk of the group ext4",
                        "ext4-scattered", more_jobs),
          program_group(fixture, "xfs-more", "other programs on the disk of the group xfs", "xfs-scattered",
                        more_jobs),
          program_group(fixture, "unknown", "as ext4, where the layout helper cannot find the file system",
                        "unknown-scattered", jobs),
          program_group(fixture, "widened", "as ext4, with prefetch: neighbourhood", "ext4-scattered", jobs,
                        widening),
          program_group(fixture, "no-home", "as ext4, with one node that reaches tgt over the link",
                        "ext4-scattered", jobs, alone)};
}

Group written_cases(Fixture& fixture) {
  const auto written = [&fixture](const std::string& type, const Job& job) -> link::Case {
    const std::string image = type + "-scattered";
    return {type + '-' + job.name,
            [=, &fixture](const Office::Options& given) {
              return read_what_was_written(fixture, image, job, given);
            },
            far_office(), [=, &fixture] { fixture.order_image(image); }};
  };
  return {"written",
          "files that a second branch wrote a minute before",
          Fixture::job_headings(),
          {written("ext4", {"grep", "grep -r timeout srv/asio"}),
           written("xfs", {"find", "find srv/{asio,fusion,mpl} -ls"})}};
}

}  // namespace splaygate::bench::touch
