/* A strict stand-in for the TimeHarp 260's library. card.py explains its options.
 *
 * It keeps its files beside itself: `config`, `feed` (bare records), `log`, and for each card
 * a lock and the state of the trigger output, which outlive a process as a card's would. */
#define _GNU_SOURCE
#include <stdint.h>

#define OPTIONS(X) \
    X(cards) X(pico) X(inputs) X(features) X(base_ps) X(version) X(open_error) X(warnings) \
    X(input0_hz) X(input1_hz) \
    X(sync_hz) X(sync_from_trigger) X(period_divided) X(missed_pulses) X(unsettled_s) \
    X(records_per_s) X(loop) X(depth) X(timer_speed) X(late) X(max_read) X(read_wait_s) \
    X(flags_clear) X(after_stop) X(start_empties) X(start_zeroes) X(overrun_halts)

enum { FIFOFULL = 0x02, SYNC_LOST = 0x04, EVTS_DROPPED = 0x08 };
enum { ON_READ, WHEN_OVER, ON_START, ON_INITIALIZE }; /* flags_clear */
enum { READABLE, REFUSES, SEEMS_EMPTY };              /* after_stop */
enum { MAX_FAULTS = 32 };

typedef struct {
    char kind[32]; /* drop, sync_lost, stall, flag, or the name of a function that fails */
    int64_t at, length, value;
} Fault;

typedef struct {
#define FIELD(name) double name;
    OPTIONS(FIELD)
    Fault faults[MAX_FAULTS];
    int fault_count;
    const uint32_t *feed;
    int64_t feed_size;
} Config;

typedef struct {
    int open, lock, mode, entered, long_range, binning, divider, flags;
    unsigned settings_made, rates_read;
    double opened_at, meters_reset_at;
    int64_t calls[MAX_FAULTS], periods_read, reads;
    /* The measurement */
    int started, running, ended, end_seen, empty_reads, sync_absent;
    double started_at, timer_s, elapsed_s;
    int64_t arrived;  /* Records due since StartMeas, kept or lost */
    int64_t position; /* In the feed, repeated end to end */
    int64_t total;    /* Records due since OpenDevice: the clock for faults */
    uint32_t *fifo;
    int64_t head, tail, fullest;
} Card;

extern Config config;

double now(void);
void pause_for(double seconds);
void note(const char *format, ...) __attribute__((format(printf, 1, 2)));
int open_beside(const char *name, int index, int flags);
void load_config(void);

void fifo_advance(Card *card);
void fifo_empty(Card *card);
int fifo_read(Card *card, uint32_t *buffer, int count);
