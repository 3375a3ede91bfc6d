# Writes the installed packages' examples and vignettes as scripts, for package_examples.py.
# Usage: Rscript package_examples.R FOLDER DRAWS PACKAGE...

arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
draws <- as.numeric(arguments[2])

# Each analysis function, with the argument that sets its number of draws.
functions <- c(
  mediate = "sims", mediations = "sims", medsens = "sims", multimed = "sims", ivmediate = "sims",
  mediate.sed = "sims", mediate.ced = "sims", mediate_tsls = "sims", test.modmed = "sims",
  neModel = "nBoot", cmest = "nboot", amelidiate = "", mediate.pd = "", mediate.ped = "",
  test.TMint = "", neEffdecomp = "", neLht = "", regmedint = "", cmsens = ""
)

# With few draws, and with a tally of each analysis call that begins. mediations has no case of its
# own, because its calls of mediate have.
shortened <- function(code, tally) {
  if (!is.call(code)) return(code)
  for (k in seq_along(code)) if (is.call(code[[k]])) code[[k]] <- shortened(code[[k]], tally)
  name <- sub(".*::", "", deparse(code[[1]])[1])
  if (!name %in% names(functions)) return(code)
  if (nzchar(functions[[name]])) code[[functions[[name]]]] <- draws
  if (name == "mediations") return(code)
  kind <- paste0(sub(".", "_", name, fixed = TRUE), "\n")
  bquote({
    cat(.(kind), file = .(tally), append = TRUE)
    .(code)
  })
}

# An example that its authors never run may have lines that R cannot read.
readable_code <- function(lines) {
  code <- tryCatch(parse(text = lines, keep.source = FALSE), error = conditionMessage)
  if (is.expression(code)) return(code)
  faulty <- as.integer(sub("^<text>:([0-9]+):.*", "\\1", code))
  readable_code(lines[-min(faulty, length(lines))])
}

# A statement that fails, as for lack of a suggested package, must not hide those after it.
write_script <- function(source, package, name) {
  code <- if (file.exists(source)) readable_code(readLines(source))
  if (!any(names(functions) %in% all.names(code))) return()
  stem <- file.path(folder, paste0(package, "-", gsub("[.]", "_", name)))
  tally <- paste0(stem, ".calls")
  unlink(tally)
  statements <- lapply(code, function(own) deparse(call("try", shortened(own, tally)), 100))
  opening <- c(sprintf("library(%s)", package), "pdf(NULL)", "set.seed(1)")
  writeLines(c(opening, unlist(statements)), paste0(stem, ".R"))
}

dir.create(folder, showWarnings = FALSE, recursive = TRUE)
for (package in arguments[-(1:2)]) {
  pages <- tools::Rd_db(package)
  for (page in names(pages)) {
    examples <- tempfile()
    tools::Rd2ex(pages[[page]], examples, commentDontrun = FALSE)
    write_script(examples, package, tools::file_path_sans_ext(basename(page)))
  }
  for (vignette in list.files(system.file("doc", package = package), "[.]Rnw$", full.names = TRUE)) {
    name <- tools::file_path_sans_ext(basename(vignette))
    tangled <- tempfile()
    utils::Stangle(vignette, output = tangled, quiet = TRUE)
    # A chunk that the vignette shows and does not run is written as a comment.
    writeLines(sub("^## ", "", readLines(tangled)), tangled)
    write_script(tangled, package, paste0("vignette-", name))
  }
}
