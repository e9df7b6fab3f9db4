"""A lasting subprocess, so that a crash or a hang ends one call and not the run."""

import multiprocessing


class Lost(Exception):
    """The call never came back. The arguments are "crash" or "hang", and a detail."""


def serve(pipe):
    while True:
        try:
            function, arguments, keywords = pipe.recv()
        except EOFError:
            return
        try:
            pipe.send((function(*arguments, **keywords), None))
        except Exception as error:
            pipe.send((None, error))


class Worker:
    def __init__(self, patience):
        self.patience = patience
        self.process = None

    def call(self, function, *arguments, **keywords):
        if self.process is None:
            self.start()
        try:
            self.pipe.send((function, arguments, keywords))
            if not self.pipe.poll(self.patience):
                self.stop()
                raise Lost("hang", f"no answer in {self.patience:g} s")
            value, error = self.pipe.recv()
        except (EOFError, ConnectionError):
            raise Lost("crash", f"exit code {self.stop()}") from None
        if error:
            raise error
        return value

    def start(self):
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=serve, args=(far_end,), daemon=True)
        self.process.start()
        far_end.close()  # or its death would not close the pipe

    def stop(self):
        """End the process, and return its exit code."""
        process, self.process = self.process, None
        if process is None:
            return None
        self.pipe.close()
        process.join(5)  # an idle worker ends by itself, and cleans up
        process.kill()
        process.join()
        return process.exitcode
