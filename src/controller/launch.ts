import { spawn } from 'node:child_process';
import { dirname } from 'node:path';
import { type Duplex, PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { killGroup } from '../aim/process-group.js';

/** Always the built program, also when this file runs from its source. */
const HOST = fileURLToPath(new URL('../../dist/aim/host.js', import.meta.url));

/** The far end of a party's link. */
export interface Connection {
  readonly stream: Duplex;
  /** Ends the party if it has not ended, and tells how it went. */
  kill(): Promise<string>;
}

/** Starts a module in a process of its own, which inherits none of this one's environment. */
export function launch(entry: string, showOutput: boolean): Connection {
  const output = showOutput ? process.stderr.fd : 'ignore';
  const child = spawn(process.execPath, [HOST, entry], {
    cwd: dirname(entry),
    env: {},
    // The link, and the pipe by which the watchdog knows that this process lives.
    stdio: ['ignore', output, output, 'pipe', 'pipe'],
    // A group of its own, out of reach of the terminal's Ctrl-C, so that the Controller can stop it cleanly.
    detached: process.platform !== 'win32',
  });
  const exited = new Promise<string>((resolve) => {
    child.once('error', (error: NodeJS.ErrnoException) => resolve(`could not be started (${error.code})`));
    child.once('exit', (status, signal) => {
      if (child.pid) killGroup(child.pid);
      resolve(signal ? `was ended by ${signal}` : `exited with status ${status}`);
    });
  });
  return {
    // A process that could not be started may have no pipes.
    stream: (child.stdio?.[3] as Duplex | undefined) ?? new PassThrough().destroy(),
    kill() {
      child.kill('SIGKILL');
      return exited;
    },
  };
}
