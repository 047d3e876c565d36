// Loaded into a server whose memory is measured. It answers each message with the figures, in bytes.
process.on('message', () => {
  globalThis.gc?.();
  process.send(process.memoryUsage());
});
