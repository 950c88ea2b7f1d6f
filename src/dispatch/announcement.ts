import type { Reply } from './protocol.js';

/** A message that answers no request, even where it takes the way back of one. */
export interface Announcement extends Reply {
  /** A heading for a person, as for the subject of a mail. */
  readonly title: string;
}

export const isAnnouncement = (message: Reply): message is Announcement => 'title' in message;
