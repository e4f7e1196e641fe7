#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <set>

namespace splaygate::test {
namespace {

using PagePath = std::filesystem::path;

std::vector<PagePath> manual_pages() {
  const PagePath root = SPLAYGATE_SOURCE_DIR;
  std::vector<PagePath> pages{root / "README.md", root / "CONTRIBUTING.md"};
  for (const auto& entry : std::filesystem::recursive_directory_iterator(root / "docs")) {
    if (entry.path().extension() == ".md") pages.push_back(entry.path());
  }
  return pages;
}

std::vector<std::string> prose_lines(const PagePath& page) {
  std::vector<std::string> lines;
  std::ifstream file(page);
  bool fenced = false;
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with("```")) fenced = !fenced;
    if (!fenced && !line.starts_with("    ")) lines.push_back(line);
  }
  return lines;
}

std::set<std::string> anchors_in(const PagePath& page) {
  std::set<std::string> anchors;
  for (const std::string& line : prose_lines(page)) {
    if (!line.starts_with('#')) continue;
    std::string anchor;
    for (const char c : line.substr(line.find(' ') + 1)) {
      const int code = static_cast<unsigned char>(c);
      if (std::isalnum(code) != 0 || c == '_') anchor += static_cast<char>(std::tolower(code));
      if (c == ' ' || c == '-') anchor += '-';
    }
    anchors.insert(anchor);
  }
  return anchors;
}

struct PageLink {
  PagePath file;
  std::string anchor;
};

std::vector<PageLink> local_links_in(const PagePath& page) {
  std::vector<PageLink> links;
  for (const std::string& line : prose_lines(page)) {
    for (size_t at = line.find("]("); at != std::string::npos; at = line.find("](", at + 1)) {
      const std::string target = line.substr(at + 2, line.find(')', at) - at - 2);
      if (target.find("://") != std::string::npos) continue;
      const size_t mark = target.find('#');
      links.push_back({mark == 0 ? page : page.parent_path() / target.substr(0, mark),
                       mark == std::string::npos ? "" : target.substr(mark + 1)});
    }
  }
  return links;
}

TEST(Manual, EveryLinkLeadsToAFileAndItsHeading) {
  for (const PagePath& page : manual_pages()) {
    for (const auto& [file, anchor] : local_links_in(page)) {
      EXPECT_TRUE(std::filesystem::exists(file)) << page << " links to " << file;
      EXPECT_TRUE(anchor.empty() || anchors_in(file).contains(anchor))
          << page << " links to " << file << " at #" << anchor;
    }
  }
}

TEST(Manual, TheReadmeLinksToEveryPage) {
  const std::vector<PagePath> pages = manual_pages();
  std::set<PagePath> linked{pages.front()};
  for (const PageLink& link : local_links_in(pages.front())) linked.insert(link.file);
  for (const PagePath& page : pages) EXPECT_TRUE(linked.contains(page)) << page;
}

}  // namespace
}  // namespace splaygate::test
