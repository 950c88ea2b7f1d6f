export const announcementSettings = {};
