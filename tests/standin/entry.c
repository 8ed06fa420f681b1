/* The library's entry points. A misuse is refused, and logged as a violation. */
#include "standin.h"

#include <fcntl.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define API __attribute__((visibility("default"))) int
#define NAME (__func__ + 6)
#define REQUIRE(condition, code) \
    if (!(condition)) return note("violation %s needs %s", NAME, #condition), code
#define RANGE(value, low, high) REQUIRE(value >= low && value <= high, -17)
#define FEATURE(bit) REQUIRE((int)config.features & bit, -80)
#define CHANNEL RANGE(ch, 0, config.inputs - 1)
#define OPEN \
    RANGE(dev, 0, 3); \
    REQUIRE(cards[dev].open, -10); \
    REQUIRE(!__atomic_exchange_n(&cards[dev].entered, 1, __ATOMIC_SEQ_CST), -30); \
    __attribute__((cleanup(leave))) Card *card = &cards[dev]; \
    for (int code = injected(card, NAME); code;) return code
#define READY OPEN; REQUIRE(card->mode, -22); fifo_advance(card)
#define SETTING READY; REQUIRE(!card->running, -16)
#define METER READY; REQUIRE(now() - card->meters_reset_at >= 0.1, -22)
#define MADE(bit, format, ...) \
    return card->settings_made |= bit, note("%s " format, NAME, __VA_ARGS__), 0

/* Power-on values are unknown, so a measurement needs each of these. Inputs take two bits. */
enum {
    DIVIDER = 1, SYNC_LEVEL = 2, SYNC_OFFSET = 4, CONTROL = 8, BINNING = 16, OFFSET = 32,
    MARKERS = 64, LEVEL = 256, INPUT_OFFSET = 1024, ENABLE = 4096,
};

static Card cards[4];

static void leave(Card **card) { (*card)->entered = 0; }

static int injected(Card *card, const char *name) {
    for (int i = 0; i < config.fault_count; i++) {
        const Fault *f = &config.faults[i];
        if (strcmp(f->kind, name)) continue;
        int64_t call = card->calls[i]++;
        if (call >= f->at && call < f->at + f->length) return f->value;
    }
    return 0;
}

/* Writes all of the documented size, so that too small a buffer shows. */
static int put(char *buffer, int size, const char *text) { return strncpy(buffer, text, size), 0; }

static int trigger(int dev) {
    int period = 0, file = open_beside("trigger", dev, O_RDONLY);
    if (read(file, &period, sizeof period) < 0) period = 0;
    return close(file), period;
}

static double sync_hz(int dev) {
    if (cards[dev].sync_absent) return 0;
    return !config.sync_from_trigger ? config.sync_hz : trigger(dev) ? 1e7 / trigger(dev) : 0;
}

static double base_ps(const Card *card) { return card->long_range ? 2500 : config.base_ps; }

API TH260_GetLibraryVersion(char *version) {
    if (!(cards[0].open || cards[1].open || cards[2].open || cards[3].open)) load_config();
    char text[16];
    snprintf(text, sizeof text, "%.1f", config.version);
    return put(version, 8, text);
}

API TH260_GetErrorString(char *text, int code) {
    static const char *names[81] = {
        [1] = "DEVICE_OPEN_FAIL", [2] = "DEVICE_BUSY", [10] = "DEVICE_NOT_OPEN",
        [11] = "DEVICE_LOCKED", [12] = "DEVICE_DRIVERVER_MISMATCH", [16] = "INSTANCE_RUNNING",
        [17] = "INVALID_ARGUMENT", [18] = "INVALID_MODE", [22] = "NOT_INITIALIZED",
        [24] = "DMA_FAIL", [30] = "THREADLOCK_FAIL", [48] = "STATUS_FAIL",
        [80] = "UNSUPPORTED_FUNCTION",
    };
    if (code > 0 || code < -80 || !names[-code]) return -17;
    put(text, 40, "TH260_ERROR_");
    return strcat(text, names[-code]), 1; /* Success is positive here. */
}

API TH260_OpenDevice(int dev, char *serial) {
    RANGE(dev, 0, 3);
    put(serial, 8, "");
    if (dev >= config.cards) return -1;
    if (config.open_error) return config.open_error;
    REQUIRE(!cards[dev].open, -2);
    int lock = open_beside("lock", dev, O_RDWR | O_CREAT);
    if (flock(lock, LOCK_EX | LOCK_NB)) return close(lock), -2;
    cards[dev] = (Card){.open = 1, .lock = lock, .opened_at = now()};
    cards[dev].fifo = malloc(config.depth * 4);
    /* A real FIFO suffers no page faults, which at full rate could cause an overrun. */
    if (config.records_per_s > 1e7) memset(cards[dev].fifo, 1, config.depth * 4);
    snprintf(serial, 8, "%d", 1030001 + dev);
    return note("OpenDevice %d %d", dev, getpid()), 0;
}

API TH260_CloseDevice(int dev) {
    RANGE(dev, 0, 3);
    Card *card = &cards[dev];
    if (!card->open) return 0;
    if (card->running) note("violation CloseDevice needs StopMeas");
    fifo_empty(card);
    note("reads %ld", card->reads), note("fullest %ld", card->fullest), note("CloseDevice %d", dev);
    free(card->fifo), close(card->lock);
    return card->open = 0;
}

/* Leaves the trigger output as it is, which is the worse reading. */
API TH260_Initialize(int dev, int mode) {
    OPEN;
    REQUIRE(mode == 2 || mode == 3, -18);
    fifo_empty(card);
    card->mode = mode, card->meters_reset_at = now(), card->divider = 8, card->binning = 3;
    card->settings_made = card->flags = card->long_range = card->started = card->running = 0;
    MADE(0, "%d", mode);
}

API TH260_GetHardwareInfo(int dev, char *model, char *part, char *version) {
    READY;
    put(model, 16, config.pico ? "TimeHarp 260 P" : "TimeHarp 260 N");
    return put(part, 8, "930021"), put(version, 16, "1.0");
}

API TH260_GetFeatures(int dev, int *bits) { READY; return *bits = config.features, 0; }
API TH260_GetNumOfInputChannels(int dev, int *n) { READY; return *n = config.inputs, 0; }
API TH260_GetHardwareDebugInfo(int dev, char *text) { OPEN; return put(text, 16384, "lane 0\ndown"); }

API TH260_GetBaseResolution(int dev, double *ps, int *steps) {
    READY; return *ps = base_ps(card), *steps = 22, 0;
}
API TH260_GetResolution(int dev, double *ps) {
    READY; return *ps = ldexp(base_ps(card), card->binning), 0;
}
API TH260_SetTimingMode(int dev, int mode) {
    SETTING; REQUIRE(config.pico, -80); FEATURE(0x08); RANGE(mode, 0, 1);
    MADE(0, "%d", card->long_range = mode);
}
API TH260_SetSyncDiv(int dev, int div) {
    SETTING; REQUIRE(div == 1 || div == 2 || div == 4 || div == 8, -17);
    card->meters_reset_at = now();
    MADE(DIVIDER, "%d", card->divider = div);
}
API TH260_SetSyncCFD(int dev, int level, int zero) {
    SETTING; REQUIRE(config.pico, -80); RANGE(level, -1200, 0); RANGE(zero, -40, 0);
    MADE(SYNC_LEVEL, "%d %d", level, zero);
}
API TH260_SetInputCFD(int dev, int ch, int level, int zero) {
    SETTING; REQUIRE(config.pico, -80); CHANNEL; RANGE(level, -1200, 0); RANGE(zero, -40, 0);
    MADE(LEVEL << ch, "%d %d %d", ch, level, zero);
}
API TH260_SetSyncEdgeTrg(int dev, int level, int edge) {
    SETTING; REQUIRE(!config.pico, -80); RANGE(level, -1200, 1200); RANGE(edge, 0, 1);
    MADE(SYNC_LEVEL, "%d %d", level, edge);
}
API TH260_SetInputEdgeTrg(int dev, int ch, int level, int edge) {
    SETTING; REQUIRE(!config.pico, -80); CHANNEL; RANGE(level, -1200, 1200); RANGE(edge, 0, 1);
    MADE(LEVEL << ch, "%d %d %d", ch, level, edge);
}
API TH260_SetSyncChannelOffset(int dev, int ps) {
    SETTING; RANGE(ps, -99999, 99999); MADE(SYNC_OFFSET, "%d", ps);
}
API TH260_SetInputChannelOffset(int dev, int ch, int ps) {
    SETTING; CHANNEL; RANGE(ps, -99999, 99999); MADE(INPUT_OFFSET << ch, "%d %d", ch, ps);
}
API TH260_SetInputChannelEnable(int dev, int ch, int on) {
    SETTING; CHANNEL; RANGE(on, 0, 1); MADE(ENABLE << ch, "%d %d", ch, on);
}
API TH260_SetInputDeadTime(int dev, int ch, int code) {
    SETTING; REQUIRE(config.pico, -80); FEATURE(0x20); CHANNEL; RANGE(code, 0, 7);
    MADE(0, "%d %d", ch, code);
}
API TH260_SetBinning(int dev, int code) {
    SETTING; RANGE(code, 0, 21); MADE(BINNING, "%d", card->binning = code);
}
API TH260_SetOffset(int dev, int ns) { SETTING; RANGE(ns, 0, 100000000); MADE(OFFSET, "%d", ns); }
API TH260_SetMeasControl(int dev, int control, int start, int stop) {
    SETTING; RANGE(control, 0, 3); RANGE((start | stop), 0, 1); MADE(CONTROL, "%d", control);
}
API TH260_SetMarkerEdges(int dev, int a, int b, int c, int d) {
    SETTING; FEATURE(0x04); RANGE((a | b | c | d), 0, 1); MADE(0, "%d %d %d %d", a, b, c, d);
}
API TH260_SetMarkerEnable(int dev, int a, int b, int c, int d) {
    SETTING; FEATURE(0x04); RANGE((a | b | c | d), 0, 1); MADE(MARKERS, "%d %d %d %d", a, b, c, d);
}
API TH260_SetMarkerHoldoffTime(int dev, int ns) {
    SETTING; FEATURE(0x04); RANGE(ns, 0, 25500); MADE(0, "%d", ns);
}
API TH260_SetTriggerOutput(int dev, int period) {
    SETTING; FEATURE(0x10); REQUIRE(!config.pico || card->long_range, -18);
    RANGE(period, 0, 16777215);
    int file = open_beside("trigger", dev, O_WRONLY | O_CREAT);
    if (write(file, &period, sizeof period) < 0) abort();
    close(file);
    MADE(0, "%d", period);
}

API TH260_GetSyncRate(int dev, int *hz) {
    METER; card->rates_read |= 4;
    return *hz = 10 * (int)(sync_hz(dev) / 10), 0;
}
API TH260_GetCountRate(int dev, int ch, int *hz) {
    METER; CHANNEL; card->rates_read |= 1 << ch;
    return *hz = 10 * (int)((ch ? config.input1_hz : config.input0_hz) / 10), 0;
}
API TH260_GetSyncPeriod(int dev, double *seconds) {
    METER;
    double tick = base_ps(card) * 1e-12, period = sync_hz(dev) ? 1 / sync_hz(dev) : 0;
    if (config.period_divided) period *= card->divider;
    if (config.missed_pulses && card->periods_read++ % 4 == 0) period *= 2;
    if (now() - card->opened_at < config.unsettled_s) period *= 1.3;
    return *seconds = tick * round(period / tick), 0;
}
API TH260_GetWarnings(int dev, int *bits) {
    READY; REQUIRE(card->rates_read == (config.inputs == 2 ? 7 : 5), -22);
    card->rates_read = 0;
    return *bits = (int)config.warnings | (card->mode == 3 && !sync_hz(dev)), 0;
}

API TH260_StartMeas(int dev, int ms) {
    SETTING; FEATURE(0x02); RANGE(ms, 1, 360000000);
    unsigned needed = DIVIDER | SYNC_LEVEL | SYNC_OFFSET | CONTROL;
    needed |= (LEVEL | INPUT_OFFSET | ENABLE) * (config.inputs == 2 ? 3 : 1);
    needed |= (card->mode == 3 ? BINNING | OFFSET : 0) | ((int)config.features & 4 ? MARKERS : 0);
    REQUIRE((card->settings_made & needed) == needed, -22);
    if (config.start_empties) fifo_empty(card);
    if (config.start_zeroes) card->position = 0;
    if (config.flags_clear != ON_INITIALIZE) card->flags = 0;
    card->started = card->running = 1;
    card->arrived = card->ended = card->end_seen = card->empty_reads = 0;
    card->started_at = now(), card->timer_s = ms * 1e-3 / config.timer_speed;
    MADE(0, "%d %ld", ms, card->position);
}

API TH260_StopMeas(int dev) {
    READY;
    if (card->running) note("StopMeas %ld", card->position);
    return card->running = 0;
}

API TH260_ReadFiFo(int dev, uint32_t *buffer, int count, int *actual) {
    READY; REQUIRE(card->started, -22);
    RANGE(count, 128, 131072); REQUIRE(count % 128 == 0, -17);
    REQUIRE((uintptr_t)buffer % 4096 == 0, -17);
    if (!card->running && config.after_stop == REFUSES) return -18;
    card->reads++;
    return *actual = fifo_read(card, buffer, count), 0;
}

API TH260_GetFlags(int dev, int *bits) {
    READY;
    if (config.flags_clear == WHEN_OVER && card->tail - card->head < config.depth)
        card->flags &= ~FIFOFULL;
    *bits = card->flags;
    if (config.flags_clear <= WHEN_OVER) card->flags = 0;
    return 0;
}

API TH260_CTCStatus(int dev, int *ended) {
    READY; return *ended = card->end_seen = card->ended || !card->running, 0;
}
API TH260_GetElapsedMeasTime(int dev, double *ms) {
    READY; return *ms = card->elapsed_s * config.timer_speed * 1e3, 0;
}
