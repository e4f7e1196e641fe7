# Turns a page of the manual into Markdown that suits a terminal: each row of a table becomes a paragraph.

function cells_of(row, cells,    count, i) {
  gsub(/\\\|/, "\001", row)
  count = split(row, cells, / *\| */) - 1
  for (i = 2; i <= count; i++) gsub(/\001/, "|", cells[i])
  return count
}

/^```/ { fenced = !fenced }
fenced || /^    / { print; next }

# A link becomes its text, and the name of the page that it leads to.
{
  while (match($0, /\[[^][]*\]\([^)]*\)/)) {
    split(substr($0, RSTART + 1, RLENGTH - 2), link, /\]\(/)
    sub(/#.*/, "", link[2])
    $0 = substr($0, 1, RSTART - 1) link[1] (link[2] == "" ? "" : " (" link[2] ")") substr($0, RSTART + RLENGTH)
  }
}

/^# / { next }
/^## / { gsub(/`/, ""); print toupper(substr($0, 2)); next }
/^###/ { print substr($0, 2); next }

!/^\|/ { in_table = 0; print; next }
/^\|[-| :]*$/ && in_table { next }
!in_table { cells_of($0, headings); in_table = 1; next }

{
  count = cells_of($0, cells)
  text = labelled = ""
  for (i = 3; i <= count; i++) {
    if (cells[i] == "") continue
    if (headings[i] == "") text = text cells[i] " "
    else labelled = labelled (labelled == "" ? "" : "; ") headings[i] ": " cells[i]
  }
  gsub(/`/, "", cells[2])
  print "**" cells[2] "**\n: " (labelled == "" || text == "" ? labelled : "(" labelled ") ") text "\n"
}
