// Notices that the sandbox has refused a file, also where the module catches the error. It only reports: the
// sandbox does the refusing, and a module that goes around this gains nothing but silence.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { dirname, resolve } from 'node:path';

/** Where bubblewrap shows a module its own folder. */
export const MODULE_FOLDER = '/module';

/** Those that read or change what a path names. To ask whether it exists is no attempt on it. */
const READING = ['open', 'readFile', 'readdir', 'opendir', 'copyFile'];
const CHANGING = ['writeFile', 'appendFile', 'mkdir', 'rename', 'unlink', 'rmdir', 'link', 'symlink'];

type Call = (...args: unknown[]) => unknown;
type Notice = (error: unknown) => void;

/** Calls `report` at the first refusal, if there is a sandbox. It must come before the module's code loads. */
export function watchFiles(report: () => void): void {
  const isRefusal = process.permission ? isDenied : process.cwd() === MODULE_FOLDER && isOutOfSight;
  if (!isRefusal) return;
  let reported = false;
  const notice: Notice = (error) => {
    if (reported || !(error instanceof Error && isRefusal(error))) return;
    reported = true;
    report();
  };
  for (const name of [...READING, ...CHANGING]) {
    observe(fs, name, notice);
    observe(fs, `${name}Sync`, notice);
    observe(fs.promises, name, notice);
  }
  syncBuiltinESMExports();
}

function isDenied({ code }: NodeJS.ErrnoException): boolean {
  return code === 'ERR_ACCESS_DENIED';
}

/** Under bubblewrap a foreign file is merely absent, so it is told from a missing file of its own by the folder. */
function isOutOfSight({ code, syscall, path }: NodeJS.ErrnoException): boolean {
  if (code === 'EROFS') return true;
  if (code !== 'ENOENT' || path === undefined) return false;
  const lists = syscall === 'scandir' || syscall === 'opendir';
  const [, top, below] = resolve(lists ? path : dirname(path)).split('/');
  // The machine's /tmp is hidden behind the module's own, where every folder is one that it has made.
  if (top === 'tmp') return below !== undefined && !fs.existsSync(`/tmp/${below}`);
  return `/${top}` !== MODULE_FOLDER;
}

/** Shows `notice` each error that a function throws, calls back with, or rejects with, and changes none. */
function observe(owner: object, name: string, notice: Notice): void {
  const rethrow = (error: unknown): never => {
    notice(error);
    throw error;
  };
  const observed = new Proxy<Call>(Reflect.get(owner, name), {
    apply(call, self, args: unknown[]) {
      const callback = args.at(-1);
      if (typeof callback === 'function') {
        args[args.length - 1] = (...outcome: unknown[]) => {
          notice(outcome[0]);
          return callback(...outcome);
        };
      }
      try {
        const result = call.apply(self, args);
        return result instanceof Promise ? result.catch(rethrow) : result;
      } catch (error) {
        return rethrow(error);
      }
    },
  });
  Reflect.set(owner, name, observed);
}
