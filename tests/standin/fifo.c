/* A finite FIFO that fills from the feed in real time. Each call first catches up with the clock,
 * which comes to the same as a card that never rests. */
#include "standin.h"

#include <string.h>

#define MIN(a, b) ((a) < (b) ? (a) : (b))

enum { LATE_READS = 5 }; /* Empty reads after the end, before the last records turn up */

static int is(const Fault *fault, const char *kind) { return !strcmp(fault->kind, kind); }

static void pass(Card *card, int64_t count) {
    card->arrived += count, card->position += count, card->total += count;
}

static void lose(Card *card, int64_t count, int flag) {
    note("lost %ld %ld", card->position, card->position + count);
    card->flags |= flag;
    pass(card, count);
}

static void keep(Card *card, int64_t count) {
    int64_t depth = config.depth;
    while (count && card->tail - card->head < depth) {
        int64_t from = card->position % config.feed_size, to = card->tail % depth;
        int64_t n = MIN(MIN(count, depth - (card->tail - card->head)),
                        MIN(config.feed_size - from, depth - to));
        memcpy(card->fifo + to, config.feed + from, n * 4);
        card->tail += n, count -= n;
        pass(card, n);
    }
    if (card->tail - card->head > card->fullest) card->fullest = card->tail - card->head;
    if (count) {
        lose(card, count, FIFOFULL);
        if (config.overrun_halts) card->ended = 1;
    }
}

void fifo_advance(Card *card) {
    if (!card->running || card->ended) return;
    card->elapsed_s = MIN(now() - card->started_at, card->timer_s);
    int64_t due = (int64_t)(card->elapsed_s * config.records_per_s + 0.5) - card->arrived;
    if (!config.loop || !config.feed_size) due = MIN(due, config.feed_size - card->position);
    while (due > 0 && !card->ended) {
        int64_t n = due;
        const Fault *active = NULL;
        for (const Fault *f = config.faults; f < config.faults + config.fault_count; f++) {
            if (!is(f, "drop") && !is(f, "sync_lost") && !is(f, "flag")) continue;
            if (card->total < f->at) n = MIN(n, f->at - card->total);
            else if (card->total < f->at + f->length) active = f;
        }
        if (active) n = MIN(n, active->at + active->length - card->total);
        card->sync_absent = active && is(active, "sync_lost");
        if (card->sync_absent) {
            lose(card, n, SYNC_LOST);
        } else if (active && is(active, "drop")) { /* Only photons: the clock runs on. */
            n = 1;
            if (config.feed[card->position % config.feed_size] >> 31) keep(card, 1);
            else lose(card, 1, EVTS_DROPPED);
        } else {
            if (active) card->flags |= active->value;
            keep(card, n);
        }
        due -= n;
    }
    if (card->elapsed_s == card->timer_s) card->ended = 1;
}

void fifo_empty(Card *card) {
    if (card->tail > card->head) note("unread %ld", card->tail - card->head);
    card->head = card->tail = 0;
}

static int64_t available(const Card *card) {
    int64_t held = card->empty_reads < LATE_READS ? config.late : 0;
    return card->tail - card->head > held ? card->tail - card->head - held : 0;
}

int fifo_read(Card *card, uint32_t *buffer, int count) {
    for (Fault *f = config.faults; f < config.faults + config.fault_count; f++)
        if (is(f, "stall") && card->total >= f->at && !card->calls[f - config.faults]++)
            pause_for(f->length * 1e-3);
    double deadline = now() + config.read_wait_s;
    for (fifo_advance(card); available(card) < count && now() < deadline; fifo_advance(card))
        pause_for(1e-4);
    int64_t depth = config.depth, n = MIN(available(card), MIN(count, (int64_t)config.max_read));
    if (!card->running && config.after_stop == SEEMS_EMPTY) n = 0;
    int64_t from = card->head % depth, first = MIN(n, depth - from);
    memcpy(buffer, card->fifo + from, first * 4);
    memcpy(buffer + first, card->fifo, (n - first) * 4);
    memset(buffer + n, 0x7F, (count - n) * 4); /* The whole buffer is ours to spoil. */
    card->head += n;
    if (!n && (card->end_seen || !card->running)) card->empty_reads++;
    return n;
}
