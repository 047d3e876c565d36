// Apart from the levels themselves, so that a command can offer the names without loading the sandbox.
export const SANDBOX_LEVELS = ['bubblewrap', 'node-permissions', 'insecure-none'] as const;
