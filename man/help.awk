# Turns the help of `program`, or of its `verb`, from CLI11's layout into Markdown. Descriptions begin at `column`.

function plain(text) {
  gsub(/[][*_<>`\\]/, "\\\\&", text)
  return text
}

BEGIN { print verb == "" ? "# OPTIONS\n" : "\n## " program " " verb "\n" }

/^$/ { next }

/^Usage: / {
  if (verb != "") print "\n`" program substr($0, index($0, " " verb)) "`\n"
  next
}

/^[^ ].*:$/ {
  heading = $0
  if (heading ~ /^Example/) print "\n" heading "\n"
  else if (heading !~ /^(Options|Positionals|Subcommands|Verbs):/) print "\n" plain(heading) "\n"
  next
}

# The outline describes the program itself.
/^[^ ]/ {
  if (verb != "" || heading != "") print plain($0)
  next
}

heading ~ /^Example/ { print "  " $0; next }
heading ~ /^(Subcommands|Verbs):/ || (verb != "" && /^  -h,--help/) { next }

# A term without a description is in the usage line already.
function describe(text) {
  print (term != "" ? "\n**" plain(term) "**\n: " : "  ") plain(text)
  term = ""
}

/^    / {
  sub(/^ +/, "")
  describe($0)
  next
}

{
  # A term that reaches the column has its line to itself.
  beside = index($0, "   ") || substr($0, column - 1, 2) ~ /^ [^ ]/ && $0 !~ / (Excludes|Needs):| REQUIRED$/
  term = beside ? substr($0, 3, column - 3) : substr($0, 3)
  sub(/ +$| (Excludes|Needs):.*/, "", term)
  gsub(/ (TEXT|REQUIRED)/, "", term)
  if (beside && substr($0, column) != "") describe(substr($0, column))
}

END { print "" }
