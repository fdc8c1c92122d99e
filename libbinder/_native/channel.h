/* One thread's line to a driver: the kernel's, or binderd behind the same calls.
 *
 * A request to binderd gets exactly one result. If a signal or the deadline ends the wait first,
 * the request is still outstanding (channel_is_waiting): repeat the call, with the same
 * arguments, to go on waiting. channel_cancel makes binderd answer at once, with EINTR if the
 * request was waiting for work.
 *
 * Functions return a negative errno when they fail. Deadlines are as in wire.h.
 */
#ifndef BINDER_CHANNEL_H
#define BINDER_CHANNEL_H

#include <linux/android/binder.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* cffi: begin */
struct channel;

enum {
	CHANNEL_DEVICE = 1,  /* `fd` is the kernel's device, and stays the caller's to close */
	CHANNEL_GUARDED = 2, /* the caller's pointers may be bad: answer EFAULT, do not crash */
	CHANNEL_SPINS = 4    /* a wait may spin first, and then give EINTR with no signal */
};

/* Takes over a thread's socket. NULL if memory has run out. */
struct channel *channel_new(int fd, uint32_t options, uint32_t max_area_size);
/* Closes this process's descriptors without a word to the driver, as a forked child must. */
void channel_disconnect(struct channel *channel);
void channel_free(struct channel *channel);
/* Gives back the memory that large payloads went through. Any thread may call this. */
void channel_drop_staging(struct channel *channel);

/* Maps the receive area, read-only, over `size` bytes that the caller has reserved. */
int channel_map(struct channel *channel, void *address, size_t size, double deadline);

/* Returns the memfd of binderd's overflow area for this process. */
int channel_open_overflow(struct channel *channel, double deadline);

/* Any request but BINDER_WRITE_READ. */
int channel_ioctl(struct channel *channel, uint32_t request, void *argument, double deadline);

/* 0 once the thread has work to read. While this is outstanding, channel_fd becomes readable
 * when the answer has come. */
int channel_poll(struct channel *channel, double deadline);
int channel_fd(const struct channel *channel);

bool channel_is_waiting(const struct channel *channel);
void channel_cancel(struct channel *channel);
/* Cancels and unwinds without waiting, since BC_UNWIND can be sent only after the result. */
void channel_unwind_ahead(struct channel *channel, uint32_t still_serving);

struct binder_write_read;
int channel_write_read(struct channel *channel, struct binder_write_read *transfer,
		       bool nonblocking, double deadline);
/* cffi: end */

/* Gives up an outstanding request, unless it is a BINDER_WRITE_READ. */
int channel_drop_unless_transfer(struct channel *channel, double deadline);

#endif
