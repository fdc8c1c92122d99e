#include "wire.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define LONGEST_WAIT_SECONDS 86400.0
#define SHORTAGE_PAUSE_SECONDS 0.005
#define OFFER_PATIENCE_SECONDS 0.05

union control {
	struct cmsghdr aligned;
	char bytes[CMSG_SPACE(FRAME_MAX_FILES * sizeof(int)) + CMSG_SPACE(sizeof(struct ucred))];
};

double wire_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

int wire_poll(struct pollfd *watched, size_t count, double deadline)
{
	for (;;) {
		double left = deadline ? deadline - wire_now() : LONGEST_WAIT_SECONDS;
		double span = left < 0 ? 0 : left < LONGEST_WAIT_SECONDS ? left : LONGEST_WAIT_SECONDS;
		struct timespec timeout = { .tv_sec = (time_t)span };

		timeout.tv_nsec = (long)((span - (double)timeout.tv_sec) * 1e9);
		int ready = ppoll(watched, count, &timeout, NULL);

		if (ready)
			return ready < 0 ? -errno : 0;
		if (left < LONGEST_WAIT_SECONDS)
			return -ETIMEDOUT;
	}
}

int wire_wait(int fd, double deadline)
{
	struct pollfd watched = { .fd = fd, .events = POLLIN };

	return wire_poll(&watched, 1, deadline);
}

bool wire_is_shortage(int error)
{
	return error == ETOOMANYREFS || error == ENOBUFS || error == ENOMEM || error == EMSGSIZE ||
	       error == EMFILE;
}

static void add_control(struct msghdr *message, int type, const void *data, size_t size)
{
	struct cmsghdr *part = (void *)((char *)message->msg_control + message->msg_controllen);

	memset(part, 0, CMSG_SPACE(size));
	part->cmsg_level = SOL_SOCKET;
	part->cmsg_type = type;
	part->cmsg_len = CMSG_LEN(size);
	memcpy(CMSG_DATA(part), data, size);
	message->msg_controllen += CMSG_SPACE(size);
}

int wire_send_now(int socket, const void *frame, size_t size, const int *fds, size_t fd_count)
{
	union control control;
	struct iovec piece = { .iov_base = (void *)frame, .iov_len = size };
	struct msghdr message = { .msg_iov = &piece, .msg_iovlen = 1, .msg_control = control.bytes };
	uid_t real, effective, saved;

	/* Binder names a caller by its effective uid. Unless told, the kernel gives the real one. */
	if (!getresuid(&real, &effective, &saved) && real != effective) {
		struct ucred self = { getpid(), effective, getegid() };

		add_control(&message, SCM_CREDENTIALS, &self, sizeof self);
	}
	if (fd_count)
		add_control(&message, SCM_RIGHTS, fds, fd_count * sizeof(int));
	return sendmsg(socket, &message, MSG_DONTWAIT | MSG_NOSIGNAL) < 0 ? -errno : 0;
}

static int send_within(double patience, int socket, const void *frame, size_t size, const int *fds,
		       size_t fd_count)
{
	double give_up = 0;
	int error;

	while ((error = -wire_send_now(socket, frame, size, fds, fd_count))) {
		if (error == EAGAIN) {
			struct pollfd watched = { .fd = socket, .events = POLLOUT };

			ppoll(&watched, 1, NULL, NULL);
		} else if (wire_is_shortage(error)) {
			give_up = give_up ? give_up : wire_now() + patience;
			if (wire_now() >= give_up)
				return -error;
			wire_poll(NULL, 0, wire_now() + SHORTAGE_PAUSE_SECONDS);
		} else if (error != EINTR) {
			return error == EPIPE ? -ECONNRESET : -error;
		}
	}
	return 0;
}

int wire_send(int socket, const void *frame, size_t size)
{
	int error = send_within(FRAME_PATIENCE_SECONDS, socket, frame, size, NULL, 0);

	if (!wire_is_shortage(-error))
		return error;
	shutdown(socket, SHUT_RDWR);
	return -ECONNRESET;
}

int wire_offer(int socket, const void *frame, size_t size, const int *fds, size_t fd_count)
{
	return send_within(OFFER_PATIENCE_SECONDS, socket, frame, size, fds, fd_count);
}

static void collect_files(struct msghdr *message, struct wire_files *files)
{
	struct cmsghdr *part = CMSG_FIRSTHDR(message);

	files->truncated = message->msg_flags & MSG_CTRUNC;
	if (part && part->cmsg_level == SOL_SOCKET && part->cmsg_type == SCM_RIGHTS) {
		size_t count = (part->cmsg_len - CMSG_LEN(0)) / sizeof(int);

		files->count = count < FRAME_MAX_FILES ? count : FRAME_MAX_FILES;
		memcpy(files->fds, CMSG_DATA(part), files->count * sizeof(int));
	}
}

ssize_t wire_receive_now(int socket, void *frame, size_t room, struct wire_files *files)
{
	union control control;
	struct iovec piece = { .iov_base = frame, .iov_len = room };
	struct msghdr message = {
		.msg_iov = &piece,
		.msg_iovlen = 1,
		.msg_control = control.bytes,
		.msg_controllen = sizeof control.bytes,
	};
	ssize_t size = recvmsg(socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);

	files->count = 0;
	if (size <= 0)
		return size ? -errno : -ECONNRESET;
	collect_files(&message, files);
	if ((size_t)size >= sizeof(struct frame_header) && !(message.msg_flags & MSG_TRUNC))
		return size;
	wire_close_files(files);
	return -EPROTO;
}

ssize_t wire_receive(int socket, void *frame, size_t room, struct wire_files *files,
		     double deadline)
{
	ssize_t size = -EAGAIN;

	files->count = 0;
	/* Waiting in poll, not in recvmsg, makes every signal interrupt, as on the device. */
	while (size == -EAGAIN && !(size = wire_wait(socket, deadline)))
		size = wire_receive_now(socket, frame, room, files);
	return size;
}

void wire_close_files(struct wire_files *files)
{
	while (files->count)
		close(files->fds[--files->count]);
}

int wire_take_file(const struct frame_header *result, struct wire_files *files)
{
	if (result->kind == FRAME_RESULT && !result->flags && files->count == 1)
		return files->fds[--files->count];
	wire_close_files(files);
	if (result->kind == FRAME_RESULT && result->flags)
		return -(int)result->flags;
	return files->truncated ? -EMFILE : -EPROTO;
}
