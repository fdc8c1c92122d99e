/* Sending and awaiting one frame. Functions return a negative errno when they fail. */
#ifndef BINDER_WIRE_H
#define BINDER_WIRE_H

#include <poll.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#include "frames.h"

struct wire_files {
	size_t count;
	bool truncated; /* more were sent than this process had room for */
	int fds[FRAME_MAX_FILES];
};

/* A deadline is in seconds on CLOCK_MONOTONIC, or 0 for none. */
double wire_now(void);

/* Waits until a descriptor is ready, or `fd` is readable: 0, -EINTR or -ETIMEDOUT. */
int wire_poll(struct pollfd *watched, size_t count, double deadline);
int wire_wait(int fd, double deadline);

/* One try, which does not wait. */
int wire_send_now(int socket, const void *frame, size_t size, const int *fds, size_t fd_count);
/* Whether a send that failed with this errno may succeed later. */
bool wire_is_shortage(int error);
/* -ECONNRESET means that binderd has gone. A shortage of the kernel's memory is waited out. One that
 * lasts for seconds ends the socket, so that nobody waits for the answer to a frame that was lost. */
int wire_send(int socket, const void *frame, size_t size);
/* For a frame that we can do without. It gives up on a shortage in a moment, with its errno. */
int wire_offer(int socket, const void *frame, size_t size, const int *fds, size_t fd_count);
ssize_t wire_receive(int socket, void *frame, size_t room, struct wire_files *files,
		     double deadline);
/* The same without waiting: -EAGAIN if no frame has come. */
ssize_t wire_receive_now(int socket, void *frame, size_t room, struct wire_files *files);

void wire_close_files(struct wire_files *files);

/* The one descriptor that a RESULT frame should carry, or why it does not. */
int wire_take_file(const struct frame_header *result, struct wire_files *files);

#endif
