import type { ServerResponse } from 'node:http';
import { TrustError } from '../errors.js';

/** Counts a route's requests until they are answered or cut off, and refuses one too many. */
export function limitAtOnce(most: number): (response: ServerResponse) => void {
  const underWay = new Set<ServerResponse>();
  return (response) => {
    // A response that was queued on a connection that broke is never closed.
    for (const earlier of underWay) if (earlier.req.socket?.destroyed !== false) underWay.delete(earlier);
    if (underWay.size >= most)
      throw new TrustError('CapacityExceeded', `the limit of ${most} such requests at once is reached`);
    underWay.add(response.once('close', () => underWay.delete(response)));
  };
}
