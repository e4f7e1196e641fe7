#include "gateway/iscsi/task_list.h"

#include <list>

#include "tests/support/random.h"

namespace splaygate::iscsi {
namespace {

TEST(TaskList, KeepsTheOrderOfArrivalAndFindsOnlyTheLiveTaskOfATag) {
  Scheduler scheduler;
  test::Random random(1);
  TaskList tasks;
  std::list<ScsiTask> model;
  for (int step = 0; step < 5000; ++step) {
    const auto tag = static_cast<uint32_t>(random.below(200) << 8 * random.below(4));
    const auto live = std::find_if(model.begin(), model.end(), [&](const ScsiTask& task) {
      return task.tag() == tag && !task.aborted();
    });
    ASSERT_EQ(tasks.find(tag), live != model.end() ? &*live : nullptr);
    if (live == model.end()) {
      tasks.push_back(model.emplace_back(scheduler, make_header(Opcode::kCommand, tag)));
    } else if (random.percent(20)) {
      live->progress.aborted = true;
    } else {
      tasks.erase(*live);
      model.erase(live);
    }
    ASSERT_EQ(tasks.size(), model.size());
  }
  EXPECT_TRUE(std::equal(tasks.begin(), tasks.end(), model.begin(), model.end(),
                         [](const ScsiTask& a, const ScsiTask& b) { return &a == &b; }));
}

}  // namespace
}  // namespace splaygate::iscsi
