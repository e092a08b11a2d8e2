# Makes a small synthetic survey and stores it with what R's survey package estimates from it.
# Run from this folder: Rscript survey_reference.R
suppressMessages({ library(survey); library(jsonlite) })
set.seed(1)

counts <- data.frame(date = seq(as.Date("2021-01-01"), as.Date("2021-02-28"), by = "day"))
counts$month <- as.integer(format(counts$date, "%m"))
counts$length <- c(31, 28)[counts$month]
counts$effort <- sample(6:30, nrow(counts), replace = TRUE)
days <- counts[c(sample(1:31, 4), sample(32:59, 3)), ]
trips <- days[rep(seq_len(nrow(days)), sample(3:5, nrow(days), replace = TRUE)), ]
trips$trip <- seq_len(nrow(trips))
trips$gear <- sample(c("line", "net"), nrow(trips), replace = TRUE)
trips$catch <- round(rgamma(nrow(trips), 2, 0.1), 1) * rbinom(nrow(trips), 1, 0.8)
trips$number <- sample(4:15, nrow(trips), replace = TRUE)
trips$one <- 1
trips$line <- as.numeric(trips$gear == "line")
fish <- trips[rep(trips$trip, sample(2:3, nrow(trips), replace = TRUE)), ]
fish$fish <- seq_len(nrow(fish))
fish$weight <- round(rgamma(nrow(fish), 4, 2), 2)

pair <- function(x, times = 1) unname(c(coef(x), SE(x))) * times
design <- svydesign(~date + trip, strata = ~month, fpc = ~length + effort, data = trips)
three <- svydesign(~date + trip + fish, strata = ~month, fpc = ~length + effort + number,
                   data = fish)
january <- subset(design, month == 1)
january_trips <- sum(counts$effort[counts$month == 1])
totals <- function(design, gear) {
  design <- update(design, x = gear(line), y = gear(line) * catch)
  list(catch = pair(svytotal(~y, design)), effort = pair(svytotal(~x, design)),
       cpue = pair(svyratio(~y, ~x, design)))
}
every <- function(line) 1 + 0 * line
daily <- update(january, y = line * catch)

write_json(list(
  version = as.character(packageVersion("survey")),
  counts = as.list(counts[c("date", "effort")]),
  trips = as.list(trips[c("trip", "date", "gear", "effort", "catch", "number")]),
  fish = as.list(fish[c("trip", "weight")]),
  january = totals(january, every),
  year = totals(design, every),
  line_january = totals(january, identity),
  line_year = totals(design, identity),
  ratio_january = list(catch = pair(svyratio(~catch, ~one, january), january_trips),
                       cpue = pair(svyratio(~catch, ~one, january))),
  line_ratio_january = list(catch = pair(svyratio(~y, ~one, daily), january_trips),
                            effort = pair(svyratio(~line, ~one, daily), january_trips)),
  fish_year = list(catch = pair(svytotal(~weight, three)))
), "survey_reference.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
