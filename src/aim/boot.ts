// The program that the sandbox starts. It prepares the process, and then hands it to the host.
import nodeModule from 'node:module';

type Resolve = (
  specifier: string,
  context: unknown,
  next: (specifier: string, context: unknown) => unknown,
) => unknown;

/** Lets any module import the SDK, installed or not. Node 20 lacks this hook: see src/sandbox/permissions.ts. */
function offerSdk(): void {
  const { registerHooks } = nodeModule as { registerHooks?(hooks: { resolve: Resolve }): void };
  const url = new URL('./index.js', import.meta.url).href;
  registerHooks?.({
    resolve: (specifier, context, next) =>
      specifier === 'mpai-ptf/aim' ? { url, shortCircuit: true } : next(specifier, context),
  });
}

/** The permission model lets a process signal any other, and SIGUSR1 opens the Controller's debugger. */
function forbidSignals(): void {
  const refuse = () => {
    throw Object.assign(new Error('a module may not send signals'), { code: 'ERR_ACCESS_DENIED' });
  };
  // These two are the only ways to the system call; `process.kill` uses the first.
  Object.assign(process, { _kill: refuse, _debugProcess: refuse });
}

offerSdk();
if (process.permission) forbidSignals();
await import('./host.js');
