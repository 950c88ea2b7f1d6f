import { AnnouncementComposer } from './composer.js';
import { HolderAnnouncements } from './holder-announcements.js';
import { SubscriberAnnouncements } from './subscriber-announcements.js';

export const ANNOUNCEMENT_PROVIDERS = [AnnouncementComposer, SubscriberAnnouncements, HolderAnnouncements];
