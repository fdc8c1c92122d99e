/* Commands that need no answer, such as releases. Any thread may post them, from a finalizer too.
 *
 * They reach the driver in the order of their posting. No Python runs meanwhile, so no signal
 * handler or other finalizer can come in between.
 */
#ifndef BINDER_OUTBOX_H
#define BINDER_OUTBOX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* cffi: begin */
struct outbox;

/* Takes over a thread's socket, or borrows the kernel's device. It is never freed, because a lease
 * may outlive everything else. NULL if memory has run out. */
struct outbox *outbox_new(int fd, bool is_device);
/* Unless `at_once`, a few commands may wait for the next post. */
void outbox_post(struct outbox *outbox, const char *commands, size_t size, bool at_once);
/* What is posted from now on is dropped. */
void outbox_close(struct outbox *outbox);

/* A proxy's counts on its handle. lease_end gives them back, if `outbox` has been set. */
struct lease {
	struct outbox *outbox;
	uint32_t handle;
};

void lease_end(struct lease *lease);
/* The process is exiting, which gives back all counts at once. */
void leases_abandon(void);
/* cffi: end */

#endif
