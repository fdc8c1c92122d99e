#include "lane.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "wire.h"

#define SLOW_SECONDS 0.5
#define RETRY_SECONDS 200e-6
#define MOST_PATIENCES 16

static int try_send(struct lane *lane, const char *bytes, size_t size, int calls, int oneways,
		    const int *files, size_t file_count)
{
	struct lane_page *page = lane->page;
	uint64_t weight = calls ? size + (uint64_t)calls * LANE_OVERHEAD : 0;

	if (!calls && !file_count) /* Nobody asks who sent a reply. */
		return send(lane->fd, bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? -errno : 0;
	if (calls) {
		uint32_t state = SHARED_LOAD(page->state);

		if (state != LANE_OPEN)
			return state == LANE_OPENING ? -ENOTCONN : -EPIPE;
		if ((oneways && SHARED_LOAD(page->detour)) ||
		    page->sent - SHARED_LOAD(page->finished) + weight > LANE_WINDOW)
			return -EAGAIN;
		/* Counted first, so that a call which has been sent is never overlooked. */
		SHARED_ADD(page->sent, weight);
		SHARED_ADD(page->oneways_sent, (uint64_t)oneways);
	}
	int error = wire_send_now(lane->fd, bytes, size, files, file_count);

	if (error && calls) {
		SHARED_ADD(page->sent, -weight);
		SHARED_ADD(page->oneways_sent, -(uint64_t)oneways);
	}
	return error;
}

int lane_send(struct lane *lane, const char *bytes, size_t size, int calls, int oneways,
	      const int *files, size_t file_count, double patience)
{
	double start = 0, give_up = 0;
	uint64_t finished = 0;
	int error;

	while ((error = try_send(lane, bytes, size, calls, oneways, files, file_count)) == -EAGAIN) {
		double now = wire_now();
		uint64_t progress = SHARED_LOAD(lane->page->finished);

		if (!start || progress != finished)
			give_up = now + patience;
		start = start ? start : now;
		finished = progress;
		if (now >= give_up || now >= start + MOST_PATIENCES * patience)
			break;
		wire_poll(NULL, 0, now + RETRY_SECONDS);
	}
	if (error == -EPIPE || error == -ECONNRESET || lane->fd < 0)
		return LANE_REFUSED;
	return error ? LANE_UNSENT : 0;
}

void inbox_clear(struct inbox *inbox)
{
	while (inbox->file_count)
		if (inbox->files[--inbox->file_count] >= 0)
			close(inbox->files[inbox->file_count]);
}

static void collect_control(struct msghdr *message, struct inbox *inbox)
{
	inbox->uid = UINT32_MAX;
	for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part)) {
		size_t size = part->cmsg_len - CMSG_LEN(0);
		struct ucred sender;

		if (part->cmsg_type == SCM_CREDENTIALS && size == sizeof sender) {
			memcpy(&sender, CMSG_DATA(part), size);
			inbox->uid = sender.uid;
		}
		for (size_t at = 0; part->cmsg_type == SCM_RIGHTS && at < size; at += sizeof(int)) {
			int fd;

			memcpy(&fd, CMSG_DATA(part) + at, sizeof fd);
			if (inbox->file_count <= LANE_MAX_FILES)
				inbox->files[inbox->file_count++] = fd;
			else
				close(fd);
		}
	}
}

int lane_receive(struct lane *lane, struct inbox *inbox)
{
	/* The end, or a reset, can be reported while a last message is still queued. */
	for (int tries = 0; tries < 3; tries++) {
		union {
			struct cmsghdr aligned;
			char bytes[CMSG_SPACE(sizeof(struct ucred)) + CMSG_SPACE(sizeof inbox->files)];
		} control;
		struct iovec whole = { inbox->bytes, sizeof inbox->bytes };
		struct msghdr message = {
			.msg_iov = &whole,
			.msg_iovlen = 1,
			.msg_control = control.bytes,
			.msg_controllen = sizeof control.bytes,
		};

		inbox_clear(inbox);
		ssize_t size = recvmsg(lane->fd, &message, MSG_DONTWAIT | MSG_TRUNC | MSG_CMSG_CLOEXEC);

		if (size < 0 && errno == EAGAIN && !tries)
			return -EAGAIN;
		if (size >= 0)
			collect_control(&message, inbox);
		if (size >= (ssize_t)sizeof(struct lane_message) && (size_t)size <= sizeof inbox->bytes) {
			inbox->size = (uint32_t)size;
			return 0;
		}
		if (size > 0)
			break;
	}
	inbox_clear(inbox);
	return LANE_ENDED;
}

static bool is_plain_reply(const struct inbox *inbox, uint64_t tag, uint32_t flags)
{
	struct lane_message reply;

	memcpy(&reply, inbox->bytes, sizeof reply);
	return reply.tag == tag && reply.flags == flags && !reply.files && !inbox->file_count &&
	       reply.size == inbox->size - sizeof reply;
}

static int await_reply(struct lane *lane, struct inbox *inbox, uint64_t tag, uint32_t flags,
		       int driver_fd, double deadline)
{
	struct pollfd watched[] = { { lane->fd, POLLIN, 0 }, { driver_fd, POLLIN, 0 } };
	int result = -EAGAIN;

	while (result == -EAGAIN) {
		int ready = spin_on(&lane->spin, watched, 2, SPIN_DIRECT);

		if (ready < 0)
			return ready;
		if (!ready) {
			lane->slow_at = lane->slow_at < 0 ? wire_now() + SLOW_SECONDS : lane->slow_at;
			bool early = lane->slow_at && (!deadline || lane->slow_at < deadline);
			int error = wire_poll(watched, 2, early ? lane->slow_at : deadline);

			if (error == -ETIMEDOUT && early) {
				lane->slow_at = 0;
				return LANE_SLOW;
			}
			if (error)
				return error;
		}
		/* A nested call that was queued before the reply was sent must not be left behind. */
		result = watched[1].revents ? LANE_KNOCK : lane_receive(lane, inbox);
	}
	spin_done(&lane->spin);
	if (result)
		return result;
	return is_plain_reply(inbox, tag, flags) ? (int)inbox->size : LANE_UNUSUAL;
}

int lane_wait(struct lane *lane, struct inbox *inbox, uint64_t tag, int driver_fd, double deadline)
{
	return await_reply(lane, inbox, tag, 0, driver_fd, deadline);
}

int lane_call(struct lane *lane, struct inbox *inbox, const char *bytes, size_t size, int driver_fd,
	      double deadline)
{
	struct lane_message call;
	int error = lane_send(lane, bytes, size, 1, 0, NULL, 0, 0);

	memcpy(&call, bytes, sizeof call);
	lane->slow_at = -1;
	/* A reply is plain if it says of its method what the caller believed. */
	return error ? error :
		       await_reply(lane, inbox, call.tag, call.flags & LANE_ON_LOOP, driver_fd, deadline);
}

void lane_shut(struct lane *lane)
{
	if (lane->fd >= 0 && lane->pid == getpid())
		shutdown(lane->fd, SHUT_RDWR);
}

void lane_close(struct lane *lane)
{
	int fd = lane->fd;

	lane_shut(lane); /* binderd has a copy of the caller's end. */
	lane->fd = -1;
	if (fd >= 0)
		close(fd);
}
