#include "outbox.h"

#include <errno.h>
#include <linux/android/binder.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "wire.h"

/* How long a poster waits for binderd to read, before it leaves the rest to a thread. */
#define PATIENCE_SECONDS 0.02
#define MOST_WAITING_BYTES 64

struct outbox {
	pthread_mutex_t lock;
	int fd;
	pid_t pid;
	bool is_device, has_thread;
	char *commands;
	size_t start, end, room;
};

static _Atomic bool exiting;

struct outbox *outbox_new(int fd, bool is_device)
{
	struct outbox *outbox = calloc(1, sizeof *outbox);

	if (outbox) {
		pthread_mutex_init(&outbox->lock, NULL);
		outbox->fd = fd;
		outbox->pid = getpid();
		outbox->is_device = is_device;
	}
	return outbox;
}

/* The bytes that went, or a negative errno. */
static ssize_t send_some(struct outbox *outbox)
{
	const char *commands = outbox->commands + outbox->start;
	size_t left = outbox->end - outbox->start, size = 0;
	struct {
		struct frame_header header;
		char body[4096];
	} frame;

	if (outbox->is_device) {
		struct binder_write_read transfer = { .write_size = left };

		transfer.write_buffer = (uintptr_t)commands;
		if (ioctl(outbox->fd, BINDER_WRITE_READ, &transfer) && errno != EINTR)
			return -errno;
		/* The kernel takes nothing from a thread that has an error to read. */
		return transfer.write_consumed ? (ssize_t)transfer.write_consumed : -EAGAIN;
	}
	for (uint32_t word; size < left; size += sizeof word + _IOC_SIZE(word)) {
		memcpy(&word, commands + size, sizeof word);
		if (size + sizeof word + _IOC_SIZE(word) > sizeof frame.body)
			break;
	}
	frame.header = (struct frame_header){ .kind = FRAME_POST };
	memcpy(frame.body, commands, size);
	int error = wire_send_now(outbox->fd, &frame, sizeof frame.header + size, NULL, 0);

	return error ? error : (ssize_t)size;
}

/* Says whether nothing is left. */
static bool flush(struct outbox *outbox)
{
	while (outbox->fd >= 0 && outbox->start < outbox->end) {
		ssize_t sent = send_some(outbox);

		if (sent == -EAGAIN || wire_is_shortage((int)-sent))
			return false;
		if (sent < 0)
			break; /* The driver has gone. */
		outbox->start += (size_t)sent;
	}
	outbox->start = outbox->end = 0;
	return true;
}

static void *flush_when_possible(void *argument)
{
	struct outbox *outbox = argument;

	pthread_mutex_lock(&outbox->lock);
	while (!flush(outbox)) {
		pthread_mutex_unlock(&outbox->lock);
		wire_poll(NULL, 0, wire_now() + PATIENCE_SECONDS);
		pthread_mutex_lock(&outbox->lock);
	}
	if (outbox->is_device && outbox->fd >= 0)
		ioctl(outbox->fd, BINDER_THREAD_EXIT, 0);
	outbox->has_thread = false;
	pthread_mutex_unlock(&outbox->lock);
	return NULL;
}

/* If it cannot be started, the next post tries again. */
static void start_thread(struct outbox *outbox)
{
	sigset_t all, before;
	pthread_t thread;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	outbox->has_thread = !pthread_create(&thread, NULL, flush_when_possible, outbox);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (outbox->has_thread)
		pthread_detach(thread);
}

static void append(struct outbox *outbox, const char *commands, size_t size)
{
	if (outbox->end + size > outbox->room) {
		char *larger = realloc(outbox->commands, 2 * (outbox->end + size));

		if (!larger)
			return;
		outbox->commands = larger;
		outbox->room = 2 * (outbox->end + size);
	}
	memcpy(outbox->commands + outbox->end, commands, size);
	outbox->end += size;
}

void outbox_post(struct outbox *outbox, const char *commands, size_t size, bool at_once)
{
	if (outbox->pid != getpid())
		return;
	pthread_mutex_lock(&outbox->lock);
	if (size && outbox->fd >= 0)
		append(outbox, commands, size);
	if (!outbox->has_thread && (at_once || outbox->end > MOST_WAITING_BYTES) && !flush(outbox)) {
		struct pollfd room = { .fd = outbox->fd, .events = POLLOUT };

		if (!outbox->is_device)
			wire_poll(&room, 1, wire_now() + PATIENCE_SECONDS);
		if (!flush(outbox))
			start_thread(outbox);
	}
	pthread_mutex_unlock(&outbox->lock);
}

void outbox_close(struct outbox *outbox)
{
	/* A forked child may have inherited the lock, and the buffer, in any state. */
	bool is_ours = outbox->pid == getpid();

	if (is_ours)
		pthread_mutex_lock(&outbox->lock);
	if (outbox->fd >= 0 && !outbox->is_device)
		close(outbox->fd);
	outbox->fd = -1;
	if (is_ours) {
		free(outbox->commands);
		outbox->commands = NULL;
		pthread_mutex_unlock(&outbox->lock);
	}
}

void lease_end(struct lease *lease)
{
	uint32_t commands[] = { BC_RELEASE, lease->handle, BC_DECREFS, lease->handle };

	if (lease->outbox && !exiting)
		outbox_post(lease->outbox, (const char *)commands, sizeof commands, true);
}

void leases_abandon(void)
{
	exiting = true;
}
