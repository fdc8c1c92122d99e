/* Waking a sleeping core costs more than a whole call, so a wait may begin with a short spin. */
#ifndef BINDER_SPIN_H
#define BINDER_SPIN_H

#include <poll.h>
#include <stdbool.h>
#include <stddef.h>

/* cffi: begin */
/* One waiter's record of whether spinning has been paying. Start it zeroed. Times are seconds. */
struct spin {
	double last_done;
	double balance; /* the time that spins have saved, less what they have wasted */
	double pause, pause_end;
	double quick_until; /* during a pause: by when a spin would have ended the present wait */
	int quick_waits;
	bool spent, was_late;
};

/* An answer on a lane takes one process's time, and one through binderd about three times that. */
enum spin_span { SPIN_DIRECT = 1, SPIN_BROKERED = 3 };

/* 1 if `fd` became readable, and 0 if the caller should sleep. -EINTR if it spun in vain: a
 * signal may have come meanwhile, so look for one, then call again. */
int spin_for(struct spin *spin, int fd, enum spin_span span);
/* The wait is over, one way or the other. */
void spin_done(struct spin *spin);
/* cffi: end */

/* spin_for on several descriptors. */
int spin_on(struct spin *spin, struct pollfd *watched, size_t count, enum spin_span span);

#endif
