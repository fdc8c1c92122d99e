#include "spin.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>

#include "wire.h"

#define DEFAULT_MICROSECONDS 270.0
#define BACK_TO_BACK 500e-6
/* A poll that took longer gave its core to other threads, and that time is not wasted. But to have
 * lost the core for a whole millisecond is worse than to have slept. */
#define LONGEST_POLL 5e-6
#define LONGEST_YIELD 1e-3
/* What a spin that works saves, and the most that one counts as wasting. */
#define WAKE_UP 40e-6
#define TIME_SLICE 4e-3
#define MOST_BALANCE (5 * TIME_SLICE)
/* The others may be asleep at first, so this many spins may fail before the first pause. */
#define TRIES 3
/* A pause ends early after this many waits in a row that were short enough for a spin. */
#define QUICK_WAITS 16
/* Powers of two, so that every long pause ends together with the shorter ones. */
#define SHORTEST_PAUSE (1.0 / 1024)
#define LONGEST_PAUSE 1.0

static double least(double a, double b)
{
	return a < b ? a : b;
}

static double longest_spin(enum spin_span span)
{
	static _Atomic double chosen = -1;

	if (chosen < 0) {
		const char *setting = getenv("BINDER_SPIN_US");
		double microseconds = setting && *setting ? atof(setting) : DEFAULT_MICROSECONDS;

		chosen = microseconds > 0 ? microseconds / 1e6 : 0;
	}
	return chosen * span / SPIN_BROKERED;
}

static void gain(struct spin *spin)
{
	spin->balance = least(spin->balance + WAKE_UP, MOST_BALANCE);
	if (spin->balance > TIME_SLICE)
		spin->pause = 0;
}

/* One waiter's spin fails while the others sleep. So pauses end at round times on the clock that
 * all processes share, and they try again together. */
static void pause_spinning(struct spin *spin, double now)
{
	spin->balance = 0;
	spin->pause = spin->pause ? least(4 * spin->pause, LONGEST_PAUSE) : SHORTEST_PAUSE;
	spin->pause_end = (double)((uint64_t)(now / spin->pause) + 1) * spin->pause;
}

int spin_for(struct spin *spin, int fd, enum spin_span span)
{
	struct pollfd watched = { .fd = fd, .events = POLLIN };

	return spin_on(spin, &watched, 1, span);
}

int spin_on(struct spin *spin, struct pollfd *watched, size_t count, enum spin_span span)
{
	struct timespec at_once = { 0 };

	if (spin->spent)
		return 0;
	spin->spent = true;
	double start = wire_now(), longest = longest_spin(span), used = 0, passed = 0;

	spin->quick_until = start < spin->pause_end && !spin->was_late ? start + longest : 0;
	/* After a silence the other side is asleep, and takes longer to wake than we would spin. */
	if (!longest || start < spin->pause_end || start - spin->last_done > BACK_TO_BACK)
		return 0;
	int ready;

	do {
		sched_yield(); /* Whoever we wait for may need this core. */
		ready = ppoll(watched, count, &at_once, NULL);
		double step = wire_now() - start - passed;

		passed += step;
		used += least(step, LONGEST_POLL);
	} while (!ready && used < longest && passed < longest + LONGEST_YIELD);
	bool late = spin->was_late = passed >= longest + LONGEST_YIELD;

	if (ready > 0 && !late)
		gain(spin);
	else if ((spin->balance -= late ? least(passed, TIME_SLICE) : used) < -TRIES * longest)
		pause_spinning(spin, start + passed);
	return ready > 0 ? 1 : -EINTR;
}

void spin_done(struct spin *spin)
{
	spin->spent = false;
	spin->last_done = wire_now();
	spin->quick_waits = spin->last_done < spin->quick_until ? spin->quick_waits + 1 : 0;
	if (spin->quick_waits == QUICK_WAITS)
		spin->pause_end = 0;
}
