# Rscript benchmarks/write_tables.R FOLDER writes the nineteen tables that the benchmarks read.
folder <- commandArgs(trailingOnly = TRUE)[1]
tables <- list(
  mlbench = c(
    "BreastCancer", "DNA", "Glass", "HouseVotes84", "Ionosphere", "LetterRecognition", "PimaIndiansDiabetes",
    "Satellite", "Shuttle", "Sonar", "Soybean", "Vehicle", "Vowel", "Zoo"
  ),
  kernlab = c("income", "musk", "promotergene", "spam", "ticdata")
)
dir.create(folder, showWarnings = FALSE, recursive = TRUE)
for (package in names(tables)) {
  for (name in tables[[package]]) {
    data(list = name, package = package)
    write.csv(get(name), gzfile(file.path(folder, paste0(name, ".csv.gz"))), row.names = FALSE)
  }
}
