/* The stand-in's clock, configuration and log. */
#include "standin.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

Config config;

double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec * 1e-9;
}

void pause_for(double seconds) {
    for (double until = now() + seconds; now() < until;) usleep(250);
}

int open_beside(const char *name, int index, int flags) {
    Dl_info self;
    char path[4200];
    dladdr(&config, &self);
    int folder = strrchr(self.dli_fname, '/') - self.dli_fname;
    snprintf(path, sizeof path, index < 0 ? "%.*s/%s" : "%.*s/%s%d", folder, self.dli_fname, name,
             index);
    return open(path, flags | O_CLOEXEC, 0644);
}

void note(const char *format, ...) {
    char line[256];
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(line, sizeof line - 1, format, arguments);
    va_end(arguments);
    line[length++] = '\n';
    int log = open_beside("log", -1, O_WRONLY | O_APPEND | O_CREAT);
    if (log >= 0 && write(log, line, length) != length) abort();
    close(log);
}

void load_config(void) {
    if (config.feed) munmap((void *)config.feed, config.feed_size * 4);
    memset(&config, 0, sizeof config);
    FILE *file = fdopen(open_beside("config", -1, O_RDONLY), "r");
    char key[32];
    while (file && fscanf(file, "%31s", key) == 1) {
        Fault *f = &config.faults[config.fault_count];
        if (!strcmp(key, "fault") && config.fault_count++ < MAX_FAULTS &&
            fscanf(file, "%31s %ld %ld %ld", f->kind, &f->at, &f->length, &f->value) == 4)
            continue;
#define PARSE(name) if (!strcmp(key, #name) && fscanf(file, "%lf", &config.name) == 1) continue;
        OPTIONS(PARSE)
        note("violation the configuration is wrong at %s", key);
        break;
    }
    if (file) fclose(file);
    int feed = open_beside("feed", -1, O_RDONLY);
    config.feed_size = feed < 0 ? 0 : lseek(feed, 0, SEEK_END) / 4;
    if (config.feed_size)
        config.feed = mmap(NULL, config.feed_size * 4, PROT_READ, MAP_SHARED, feed, 0);
    close(feed);
}
